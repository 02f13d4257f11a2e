import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from workflows.cli import app
from workflows.errors import InputError, RunError
from workflows.process import estimate_report
from workflows.process.estimators import METHODS

PAGE = (Path(__file__).parents[3] / "docs/process/estimate.md").read_text()
MODEL, DATA, CONSOLE = (
    re.search(f"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("python", "csv", "console")
)
TANK = "tank.py tank.csv --column LT-101=level --time-unit min"
WALK = """from hm.process import Model, Unknown
walk = Model(lambda x, u, p: x.a, states={"a": Unknown(0, 1)}, outputs=["a"], measurement_noise=1)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tank_py=MODEL, tank_csv=DATA)


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr(estimate_report, "_plot", lambda estimation: None)
    monkeypatch.setattr(estimate_report, "png", lambda figure: b"")


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text)


def estimate(line):
    arguments = ["estimate", *shlex.split(line), "--out", "out"]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def parameters():
    return pd.read_csv("out/parameters.csv", index_col=0)


def test_the_manuals_example_prints_what_the_manual_shows():
    command, printed = CONSOLE.split("\n", 1)
    assert estimate(command.removeprefix("$ resmatch estimate")).startswith(printed)
    series = pd.read_csv("out/estimates.csv")
    assert series.loc[8, ["time", "timestamp"]].tolist() == [9.5, "2024-03-01 10:09:30"]
    assert np.isnan(series["level_measured"][5]) and 1.42 < series["level"][5] < 1.63
    assert Path("out/estimates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", METHODS)
def test_the_manual_lists_each_method_with_its_options(name):
    row = re.search(rf"^\| `{name}`.*", PAGE, re.MULTILINE)[0]
    for word in {METHODS[name].function, *METHODS[name].keywords} - {"rng", "steady"}:
        assert f"`{word}`" in row


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize(
    "method",
    [
        *(name for name in METHODS if not name.startswith(("kalman", "greybox-extend"))),
        "enkf --set square-root=true --set members=30",
    ],
)
def test_each_method_finds_the_valves_constant(method):
    estimate(f"{TANK} --method {method}")
    valve = parameters().loc["valve"]
    assert valve["estimate"] == pytest.approx(0.8, abs=0.02)
    assert valve["lower"] < valve["estimate"] < valve["upper"] and valve["status"] == "ok"


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize(("method", "expected"), [("kf", [1.5, 2, 3]), ("rts", [3, 3, 3])])
def test_rows_without_times_are_steps_and_a_constant_is_their_mean(method, expected):
    write(walk_py=WALK, walk_csv="A (m),remark\n3,ok\n3,ok\n6,high\n")
    assert "each row is one step" in estimate(f"walk.py walk.csv --method {method}")
    assert pd.read_csv("out/estimates.csv")["a"].tolist() == pytest.approx(expected)


def test_runs_and_steady_states_each_narrow_the_interval():
    write(
        tank_py=MODEL + 'initial_by_file = {"tank.csv": {}, "b.csv": {"level": 4.0}}',
        b_csv="t,inflow,LT-102\n" + "".join(f"{t},1.6,4.0\n" for t in range(8)),
        rest_csv="inflow,level\n0.8,1.0\n2.4,9.0\n",
    )
    stds, both = [], "b.csv --column LT-102=level"
    for more in ("", both, f"{both} --steady rest.csv"):
        estimate(f"{TANK} {more} --method amle")
        stds.append(parameters().loc["valve", "std"])
    assert stds == sorted(set(stds), reverse=True)
    second = pd.read_csv("out/estimates.csv").query("run == 'b.csv'")
    assert second["level"].tolist() == pytest.approx([4.0] * 8, abs=0.01)


def test_a_steady_table_without_a_measurement_is_refused():
    write(rest_csv="inflow,level\n0.8,\n2.4,\n")
    with pytest.raises(InputError, match=r"rest\.csv has no value of level"):
        estimate(f"{TANK} --method amle --steady rest.csv")


@pytest.mark.usefixtures("no_figure")
def test_a_needed_extension_is_accepted():
    root = MODEL.replace("Unknown(1.0, std=0.3, lower=0)", "1.0")
    write(tank_py=root + 'extensions = {"wear": {"valve": Unknown(1.0)}}')
    assert re.search("wear.*accepted", estimate(f"{TANK} --method greybox-extend"))
    assert parameters().loc["valve", "estimate"] == pytest.approx(0.8, abs=0.02)


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize(
    ("spare", "method", "message", "status"),
    [
        ("Unknown(1.0)", "greybox", "cannot identify spare", "not identified"),
        ("Unknown(1.0, 1.0)", "amle --set iterations=1", "not converged", "not converged"),
    ],
)
def test_a_bad_fit_fails_and_is_marked_in_its_file(spare, method, message, status):
    write(tank_py=MODEL.replace('"area": 2.0', f'"area": 2.0, "spare": {spare}'))
    with pytest.raises(RunError, match=message):
        estimate(f"{TANK} --method {method}")
    assert parameters().loc["spare", "status"] == status


@pytest.mark.usefixtures("no_figure")
def test_a_parameter_that_only_its_prior_holds_gets_a_warning():
    write(tank_py=MODEL.replace('"area": 2.0', '"area": 2.0, "spare": Unknown(1.0, 1.0)'))
    assert re.findall('say little about "(.*)"', estimate(f"{TANK} --method ekf")) == ["spare"]


def test_a_filter_that_diverges_names_the_tables_line():
    write(walk_py=WALK.replace("x.a,", "1e200 * x.a,"), walk_csv="t,a\n0,1\n1,1\n2,1\n")
    with pytest.raises(RunError, match=r"diverged at walk\.csv line 3"):
        estimate("walk.py walk.csv --method ekf")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(x, u, p):", "(x, u, p)", "line 5: SyntaxError"),
        ("np.sqrt", "sqrt", "line 6: NameError"),
        ("p.valve", "p.vlave", "line 6: dynamics asks for .*vlave"),
        ('outputs=["level"]', 'outputs=["h"]', 'line 9: .*"h" is not a state'),
        ("p.area", "(p.area if x.level < 1.3 else [][0])", "line 6: IndexError"),
        ("model = Model", "model = dict, lambda: Model", "has no model"),
    ],
)
def test_a_mistake_in_the_model_gives_its_line(old, new, message):
    write(tank_py=MODEL.replace(old, new))
    with pytest.raises(InputError, match=f"tank.py {message}"):
        estimate(f"{TANK} --method ekf")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TANK} --method unscented-fitler", 'did you mean "unscented-filter"'),
        (f"{TANK} --method enkf --set member=5", 'did you mean "members"'),
        (f"{TANK} --method enkf --set members=many", "members=many: .* integer"),
        (f"{TANK} --method enkf --set members=1", "members must be"),
        (f"{TANK} --method kf", "not linear"),
        (f"{TANK} --method ekf --column inflow=infow", 'did you mean "inflow"'),
        (f"{TANK} --method ekf --column LT-101=inflow", "would be both"),
        (f"{TANK} --method ekf --column inflow=level", 'both "LT-101" and "inflow"'),
        (f"{TANK} --method ekf --column LT101=level", 'did you mean "LT-101"'),
        (f"{TANK} other.csv --method ekf", "takes one table"),
        (f"{TANK} ./tank.csv --method em", "given twice"),
        (f"{TANK} --method em --steady tank.csv", "amle, least-squares"),
        (f"{TANK} out/estimates.csv --method em", "would replace"),
        ("tank.py tank.csv --method ekf --time-unit min", "--column COLUMN=level"),
        ("tank.py tank.csv --method ekf --column LT-101=level", "--time-unit"),
        ("tnak.py tank.csv --method ekf", 'did you mean "tank.py"'),
        ("tank.csv tank.py --method ekf", "the model comes first"),
    ],
)
def test_a_mistake_in_the_command_says_what_to_do(line, message):
    with pytest.raises(InputError, match=message):
        estimate(line)
