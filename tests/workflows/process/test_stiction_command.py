import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from grids.errors import InputError
from simulators.plants.valve import Controller, Process, Valve, closed_loop
from workflows.cli import app
from workflows.inputs.options import TableOptions
from workflows.process.valves.loops import Layout, read_loops


def loop(stick=4.0):
    rng = np.random.default_rng(0)
    parts = Process(1, 5, 2), Controller(0.5, 0.2), Valve(stick, stick / 2)
    record = closed_loop(*parts, rng, rng.normal(0, 0.03, 700), stick / 4)
    times = pd.date_range("2024-03-01", periods=700, freq="10s", name="time")
    return pd.DataFrame({"OP": record.op, "PV": record.pv + 20, "SP": 20.0}, times).round(4)


def run(*arguments):
    result = CliRunner().invoke(app, ["stiction", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
def judge(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def judged(table, *flags, **writing):
        table.to_csv("loop.csv", **writing)
        return json.loads(run("loop.csv", "--json", *flags).stdout)

    return judged


def test_the_text_gives_the_verdict_with_its_evidence_and_a_plot(judge, tmp_path):
    found = judge(loop())
    assert found["stiction"] is True
    assert found["width"] == pytest.approx(4, rel=0.1)
    assert not (tmp_path / "runs").exists()
    text = run("loop.csv").stdout
    assert f"stiction, {found['width']:.1f}% of travel" in text and "Evidence" in text
    assert (tmp_path / "runs/valves/loop_csv.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "names",
    [
        ["FIC101.MV", "FIC101.PV", "FIC101.SV"],
        ["FIC101/PID1/OUT.CV", "FIC101/PID1/PV.CV", "FIC101/PID1/SP.CV"],
        ["Controller output (%)", "Process value (t/h)", "Set point (t/h)"],
        ["op_7", "pv_7", "sp_7"],
        ["FV101.OP", "FT101.PV", "FIC101SP"],
    ],
)
def test_columns_are_found_under_vendors_names(judge, names):
    found = judge(loop().set_axis(names, axis=1).iloc[:40, ::-1])["columns"]
    for role, name in zip(("op", "pv", "sp"), names, strict=True):
        assert found[role].startswith(name.partition(" (")[0])


def test_beside_an_op_mv_is_the_valves_position(judge):
    assert judge(loop().assign(MV=1.0).iloc[:40, ::-1])["columns"]["op"] == "OP"


def test_a_historians_preamble_and_mode_are_read(judge, tmp_path):
    head = "PROCESSDATA\tF1 Data\n4\t10\t700\ntagname\tF1.MV\tF1.PV\tF1.SV\tF1.MODE\n"
    head += "desc\t水\tb\tc\td\n"
    rows = loop().assign(mode=[0] * 100 + [1] * 600).to_csv(sep="\t", header=False)
    (tmp_path / "F1.txt").write_text(head + rows, encoding="utf-8")
    found = json.loads(run("F1.txt", "--json").stdout)
    assert (found["stiction"], found["samples"]) == (True, [100, 700])


def test_manual_mode_is_no_stiction_and_says_so(judge):
    found = judge(loop().assign(Mode="MAN"))
    assert found["stiction"] is False and found["reason"].startswith("manual mode")
    assert "8 is taken for automatic" in judge(loop().assign(Mode=8))["notes"][0]
    assert not judge(loop().assign(Mode=8), "--manual", "8")["stiction"]


def test_rows_stored_by_exception_are_put_on_an_even_grid(judge):
    table = loop()
    thinned = table[np.random.default_rng(0).random(700) < 0.7]
    assert judge(thinned)["period"] == pytest.approx(judge(table)["period"], rel=0.05)


def test_a_long_export_with_status_words_and_a_rarely_stored_set_point_gives_the_same(judge):
    table = loop().assign(SP=[19.0] * 300 + [20.0] * 400)
    changes = table.assign(SP=table.SP.where(table.SP.diff() != 0))
    rows = changes.melt(var_name="tag", ignore_index=False).dropna().astype(object)
    rows.iloc[50, 1] = "Bad Input"
    assert judge(table)["width"] == pytest.approx(judge(rows)["width"], rel=0.02)
    (found,) = read_loops(Path("loop.csv"), Layout(TableOptions(), {}))
    assert (found.sp == table.SP).all()


def test_a_loop_takes_no_column_of_another_tag_or_about_a_signal(judge):
    table = loop()[:40].set_axis(["F1.OP", "F1.PV", "T2.SP"], axis=1)
    found = judge(table, "--op", "F1.OP")["columns"]
    assert found == judge(table.assign(OP_Status=0, PV_Status=0))["columns"]
    assert found == {"op": "F1.OP", "pv": "F1.PV"}


def test_an_outage_is_not_interpolated(judge):
    table = loop()
    assert judge(table.drop(table.index[100:200]))["samples"] == [200, 700]


def test_the_width_is_in_percent_whatever_ops_span(judge):
    table = loop()
    fraction, width = table.assign(OP=table.OP / 100), judge(table)["width"]
    assert "may not be in percent" in judge(fraction)["notes"][0]
    assert judge(fraction, "--op-range", 0, 1)["width"] == pytest.approx(width, rel=0.01)


def test_a_given_model_is_in_seconds(judge):
    found = judge(loop(), "--gain", 1, "--time-constant", 50, "--dead-time", 10)
    assert found["model"] == pytest.approx({"gain": 1, "time_constant": 50, "dead_time": 10})
    assert found["trapezoid"]["width"] == pytest.approx(4, rel=0.1)
    untimed = judge(loop()[:40], "--gain", 1, "--time-constant", 5, index=False)
    assert "taken in samples" in untimed["notes"][0]


def test_a_folder_is_ranked_and_its_other_files_are_named(tmp_path):
    loop(0).to_csv(tmp_path / "a.csv")
    pd.concat([loop(2).add_prefix("F1."), loop(6).add_prefix("F2.")], axis=1).to_csv(
        tmp_path / "b.csv"
    )
    (tmp_path / "notes.txt").write_text("loop,remark\nF1,noisy\n")
    found = json.loads(run(tmp_path, "--json").stdout)
    assert [entry["loop"] for entry in found["loops"]] == ["b.csv F2", "b.csv F1", "a.csv"]
    assert list(found["skipped"]) == ["notes.txt"]


@pytest.mark.parametrize(
    ("names", "flags", "message"),
    [
        (["a", "b", "c"], [], "name it with --op"),
        (["OP", "PV", "SP"], ["--pv", "PW"], 'no column "PW"'),
        (["OP", "PV", "SP"], ["--gain", 1], "both --gain and --time-constant"),
        (["OP", "PV", "SP"], ["--gain", 0, "--time-constant", 1], "not 0"),
        (["OP", "PV", "SP"], ["--gain", 1, "--time-constant", 1, "--dead-time", 1e5], "dead time"),
        (["OP", "PV", "SP"], ["--op-range", 4, 4], "two different numbers"),
    ],
)
def test_a_mistake_is_explained(judge, names, flags, message):
    with pytest.raises(InputError, match=message):
        judge(loop().set_axis(names, axis=1), *flags)


def test_the_manuals_example_prints_what_it_says(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[3] / "docs/process/stiction.md").read_text()
    example = page.split("```python\n")[1].split("```")[0]
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert example.endswith(f"# {capsys.readouterr().out}")
    assert json.loads(run("loop.csv", "--json").stdout)["stiction"]
