import sys
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from scipy.special import erf

from grids.errors import InputError
from grids.geometry import Grid
from simulators.protocol import Context, Request, SimulationError
from simulators.sagd.simulator import Sagd

IAPWS97 = pytest.importorskip("iapws", reason="needs the extra thermal").IAPWS97

PAIR = Grid.regular((2, 5, 5), (20, 10, 5))
PERMX = np.exp(np.random.default_rng(0).normal(7, 0.5, PAIR.active.shape))
OIL = {
    "density": 980,
    "viscosity": [[20, 20000], [200, 8]],
    "compressibility": 1e-4,
    "expansion": 7e-4,
    "specific_heat": 2.0,
}
ROCK = {"compressibility": 1e-3, "heat_capacity": 2300, "conductivity": 150}
INITIAL = {"pressure": 30, "temperature": 30, "oil_saturation": 0.8}
INJECTOR = {"i": [1, 2], "j": 3, "k": 4, "radius": 0.1, "inject": "steam", "bhp": 39, "rate": 30}
PRODUCER = {"i": [1, 2], "j": 3, "k": 5, "radius": 0.1, "bhp": 20, "rate": 25, "opens": 45}
DAYS = np.arange(0, 361, 30.0)
KEYS = "FOPR FOPT FWPT FWIR FWIT FEIT FEPT FCSOR FWCT WOPT:P WOPT:I WBHP:I WBHP:P BTEMP:1,3,1"


def build(grid=PAIR, fields=("PERMX",), **changes):
    block = {
        "units": "metric",
        "porosity": 0.3,
        "oil": OIL,
        "rock": ROCK,
        "initial": INITIAL,
        "steam": {"temperature": 250, "quality": 0.9},
        "relperm": {"water": {"residual": 0.2, "endpoint": 0.1}, "oil": {"residual": 0.2}},
        "wells": {"I": INJECTOR, "P": PRODUCER},
    }
    context = Context(Path(), grid, fields, (), Path, dict)
    return Sagd(Sagd.settings_type(**block | changes), context)


def run(simulator, scratch, days=DAYS, keys=KEYS, permx=PERMX, save_at=None, **start):
    """The responses, and the folder of the state at `save_at` or else on the last day."""
    days, folder, state = (
        np.array(days, float),
        Path(mkdtemp(dir=scratch)),
        Path(mkdtemp(dir=scratch)),
    )
    saving = {"state_day": days[-1] if save_at is None else save_at, "state_out": state}
    request = Request(0, {"PERMX": permx}, days, tuple(keys.split()), folder, **saving, **start)
    return simulator.run(request), state


def rewritten(simulator, state, scratch, **arrays):
    out = Path(mkdtemp(dir=scratch))
    simulator.write_state(state, arrays, out)
    return out


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    return run(build(), tmp_path_factory.mktemp("year"))


def in_place(arrays):
    """kg of water and oil, and kJ, from the state arrays, IAPWS-IF97 and the settings alone."""
    bulk, total = np.prod(PAIR.cell), np.zeros(3)
    names = ("PRESSURE", "TEMP", "SWAT", "SOIL", "SGAS")
    for p, t, liquid, oil, steam in zip(*(arrays[name].ravel() for name in names), strict=True):
        boiling = [IAPWS97(P=p / 10, x=quality) for quality in (0, 1)]
        water = boiling[0] if t + 273.2 > boiling[0].T else IAPWS97(P=p / 10, T=t + 273.15)
        pores = 0.3 * bulk * np.exp(1e-3 * (p - 30))
        density = 980 * np.exp(1e-4 * (p - 1.01325) - 7e-4 * (t - 15.56))
        masses = pores * np.array([liquid * water.rho, steam * boiling[1].rho, oil * density])
        energy = masses @ [water.u, boiling[1].u, 2.0 * (t - 15.56)] + 0.7 * bulk * 2300 * t
        total += masses[:2].sum(), masses[2], energy
    return total


def test_water_oil_and_energy_are_conserved(year, tmp_path):
    (series, last), (_, first) = year, run(build(), tmp_path, [0])
    gained = in_place(build().read_state(last)) - in_place(build().read_state(first))
    end = {key: values[-1] for key, values in series.items()}
    net = 999 * (end["FWIT"] - end["FWPT"]), -980 * end["FOPT"], end["FEIT"] - end["FEPT"]
    errors = (gained - net) / (999 * end["FWIT"], 980 * end["FOPT"], end["FEIT"])
    assert_allclose(errors, 0, atol=5e-4)


def test_the_injected_energy_is_that_of_wet_steam(year):
    series, _ = year
    enthalpy = series["FEIT"][1:] / (999 * series["FWIT"][1:])
    assert_allclose(enthalpy, IAPWS97(T=523.15, x=0.9).h, rtol=1e-3)


def test_a_chamber_rises_to_the_top_at_the_boiling_temperature_and_drains_it(year):
    series, state = year
    arrays = build().read_state(state)
    chamber = arrays["SGAS"] > 0
    boiling = [IAPWS97(P=p / 10, x=1).T - 273.15 for p in arrays["PRESSURE"][chamber]]
    assert_allclose(arrays["TEMP"][chamber], boiling, atol=0.02)
    assert chamber[0, 2].any() and not chamber[4, 0].any()
    assert arrays["SOIL"][0, 2].min() < 0.5
    assert series["BTEMP:1,3,1"][-1] == arrays["TEMP"][0, 2, 0]
    assert "darts" not in sys.modules


def test_a_producer_is_shut_until_it_opens_and_ratios_are_zero_until_then(year):
    series, _ = year
    shut = DAYS < 45
    for key in ("FOPR", "FWPT", "FCSOR", "FWCT"):
        assert_array_equal(series[key] > 0, ~shut)
    assert_allclose(series["FCSOR"][~shut], series["FWIT"][~shut] / series["FOPT"][~shut])
    assert_array_equal(series["WOPT:P"], series["FOPT"])
    assert not series["WOPT:I"].any()


def test_an_injector_meets_its_rate_or_its_pressure(year):
    series, _ = year
    assert_allclose(np.maximum(series["FWIR"] / 30, series["WBHP:I"] / 39)[1:], 1)


@pytest.mark.parametrize("day", [30, 180])
def test_a_restart_equals_the_unbroken_run(year, tmp_path, day):
    _, state = run(build(), tmp_path, DAYS[day + 30 >= DAYS], save_at=day)
    later, _ = run(build(), tmp_path, DAYS[day <= DAYS], start_day=day, state_in=state)
    for key, values in later.items():
        assert_allclose(values, year[0][key][day <= DAYS], rtol=1e-9)


def test_field_units_give_the_same_reservoir(year, tmp_path):
    foot, psi, barrel, pound, btu = 0.3048, 0.0689475729, 0.158987295, 0.45359237, 1.05505585
    lengths = {"radius": 0.1 / foot}
    simulator = build(
        Grid.regular(PAIR.shape, tuple(np.divide(PAIR.cell, foot))),
        units="field",
        oil={
            "density": 980 * foot**3 / pound,
            "viscosity": [[68, 20000], [392, 8]],
            "compressibility": 1e-4 * psi,
            "expansion": 7e-4 / 1.8,
            "specific_heat": 2.0 * pound / btu / 1.8,
        },
        rock={
            "compressibility": 1e-3 * psi,
            "heat_capacity": 2300 * foot**3 / btu / 1.8,
            "conductivity": 150 * foot / btu / 1.8,
        },
        initial=INITIAL | {"pressure": 30 / psi, "temperature": 86},
        steam={"temperature": 482, "quality": 0.9},
        wells={
            name: well | lengths | {"bhp": well["bhp"] / psi, "rate": well["rate"] / barrel}
            for name, well in (("I", INJECTOR), ("P", PRODUCER))
        },
    )
    field, metric = run(simulator, tmp_path, DAYS[:5])[0], year[0]
    for key, unit in (("FOPT", barrel), ("FWIT", barrel), ("FEPT", btu), ("WBHP:P", psi)):
        assert_allclose(field[key] * unit, metric[key][:5], rtol=1e-3)
    assert_allclose(field["BTEMP:1,3,1"], 1.8 * metric["BTEMP:1,3,1"][:5] + 32, rtol=1e-3)
    assert simulator.unit("BTEMP:1,3,1") == "DEGF"


def test_heat_spreads_from_a_step_as_the_error_function(tmp_path):
    bar = Grid.regular((60, 1, 1), (0.5, 1, 1))
    shut = {"P": {"i": 1, "j": 1, "k": 1, "radius": 0.01, "bhp": 20, "rate": 0}}
    simulator = build(bar, wells=shut, max_step=1, oil=OIL | {"expansion": 0})
    x, sealed = (np.arange(60) - 29.5).reshape(1, 1, 60) / 2, np.zeros((1, 1, 60))
    _, state = run(simulator, tmp_path, [0], "FOPR", sealed)
    state = rewritten(simulator, state, tmp_path, TEMP=np.where(x > 0, 50.0, 30.0))
    _, state = run(simulator, tmp_path, [100], "FOPR", sealed, state_in=state)
    capacity = 0.7 * 2300 + 0.3 * (0.8 * 980 * 2.0 + 0.2 * 993 * 4.18)
    exact = 40 + 10 * erf(x / np.sqrt(4 * 150 / capacity * 100))
    assert_allclose(simulator.read_state(state)["TEMP"], exact, atol=0.05)


def test_a_closed_tank_loses_pressure_as_its_compressibility_says_and_an_island_none(tmp_path):
    active = np.array([[[True, True, False, False, True]]])
    wells = {"P": {"i": 1, "j": 1, "k": 1, "radius": 0.1, "bhp": 2, "rate": 0.5}}
    simulator = build(
        Grid(active, (20, 20, 10)), wells=wells, oil=OIL | {"viscosity": [[20, 1], [99, 1]]}
    )
    series, state = run(simulator, tmp_path, [40], "BPR:2,1,1 BPR:5,1,1", np.full((1, 1, 5), 1e3))
    compressibility = 1e-3 + 0.8 * 1e-4 + 0.2 * 4.5e-5
    assert_allclose(30 - series["BPR:2,1,1"], 0.5 * 40 / (2400 * compressibility), rtol=0.01)
    assert_allclose(series["BPR:5,1,1"], 30)
    assert_array_equal(np.isnan(simulator.read_state(state)["SOIL"]), ~active)


def test_writing_back_what_was_read_changes_nothing(year, tmp_path):
    arrays = build().read_state(year[1])
    for name, values in build().read_state(rewritten(build(), year[1], tmp_path, **arrays)).items():
        assert_array_equal(values, arrays[name])


def test_a_wild_update_is_made_physical_and_can_be_run_on(year, tmp_path):
    rng, simulator = np.random.default_rng(1), build()
    sizes = {"PRESSURE": 15, "TEMP": 60, "SWAT": 0.3, "SOIL": 0.3, "SGAS": 0.3}
    wild = {name: rng.normal(v, sizes[name]) for name, v in simulator.read_state(year[1]).items()}
    state = rewritten(simulator, year[1], tmp_path, **wild)
    arrays = simulator.read_state(state)
    saturations = np.array([arrays[name] for name in ("SWAT", "SOIL", "SGAS")])
    assert saturations.min() >= 0 and arrays["PRESSURE"].min() > 1
    assert_allclose(saturations.sum(axis=0), 1)
    boiling = np.vectorize(lambda p: IAPWS97(P=p / 10, x=0).T - 273.15)(arrays["PRESSURE"])
    assert (arrays["TEMP"] < boiling + 0.02)[arrays["SWAT"] > 0].all()
    assert (arrays["TEMP"] > boiling - 0.02)[arrays["SGAS"] > 0].all()
    later, _ = run(simulator, tmp_path, [390], start_day=360, state_in=state)
    assert later["FOPT"] > year[0]["FOPT"][-1]
    with pytest.raises(SimulationError, match="TEMP is not finite"):
        rewritten(simulator, state, tmp_path, TEMP=np.nan * PERMX)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": None}, "needs one"),
        ({"fields": ("PERMX", "PERMZZ")}, 'did you mean "PERMZ"'),
        ({"fields": ()}, "simulator.permeability"),
        ({"steam": {"temperature": 650, "quality": 1}}, "650 °C must lie between 30 and 360 °C"),
        ({"initial": INITIAL | {"temperature": 300}}, "where water is liquid"),
        ({"oil": OIL | {"viscosity": [[8, 200], [20000, 20]]}}, "oil.viscosity: 20000 °C"),
        ({"oil": OIL | {"viscosity": [[200, 8], [20, 20000]]}}, "from cold to hot"),
        ({"wells": {"I": INJECTOR | {"bhp": 60}}}, "I.bhp: .* condenses above 39.76 bar"),
        ({"wells": {"I": INJECTOR | {"k": 6}}}, "I.k: 6 is outside the grid"),
        ({"wells": {"I": INJECTOR | {"radius": 5}}}, "I is too wide"),
    ],
)
def test_a_mistake_is_named_before_anything_is_simulated(changes, message):
    with pytest.raises((InputError, ValidationError), match=message):
        build(**changes)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("FSOR", 'did you mean "FCSOR"'),
        ("FCSOR:P", 'write "FCSOR"'),
        ("WOPR:Q", 'no well "Q"'),
        ("BTEMP", 'as in "BTEMP:10,1,5"'),
        ("BTEMP:3,1,1", "outside the grid"),
    ],
)
def test_a_series_that_cannot_be_reported_is_explained(key, message):
    assert message in build().key_problem(key)
