"""The width of a sticky valve from the unknown-input observer (Chitralekha, section 4.4)."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from grids.geometry import Floats
from hm.process.stiction import Diagnosis, ProcessModel, diagnose, fit_trapezoid, valve_position
from hm.process.stiction.oscillation import dominant_period
from hm.process.stiction.position import overlaid, smoothed
from simulators.plants.valve import Controller, Process, Record, Valve, closed_loop
from workflows.process.valves.plot import BLUE, draw_pattern
from workflows.report.style import OBSERVED, panels
from workflows.studies.findings import Findings, Row
from workflows.studies.monte_carlo import repeated

SAMPLES, SETTLING, NOISE = 1500, 500, 0.1
STICKS = np.arange(1, 21) / 2
SOUND = Valve()


class Case(NamedTuple):
    process: Process
    usual: Controller
    aggressive: Controller
    exact: ProcessModel
    wrong: ProcessModel


CASES = {
    "integrator": Case(
        Process(1.0, np.inf),
        Controller(0.1, 0.01),
        Controller(0.05, 2.0),
        ProcessModel(1.0, np.inf),
        ProcessModel(0.7, np.inf),
    ),
    "lag with dead time": Case(
        Process(1.0, 15.0, delay=3),
        Controller(1.0, 1 / 15),
        Controller(8.5, 1 / 15),
        ProcessModel(1.0, 15.0, 2.0),
        ProcessModel(0.9, 16.5, 1.0),
    ),
}
"""The thesis's processes and models (table 4.1, figure 4.8), and its tuning of the integrator."""


def run(seed: int, full: bool = False, repeats: int | None = None) -> Findings:
    count = repeats or (50 if full else 3)
    errors = np.mean(repeated(_width_errors, seed, count), axis=0)
    rng, tank = np.random.default_rng(seed), CASES["integrator"]
    sticky = _record(tank.process, tank.usual, rng, Valve(4.0, 2.0))
    shown = {"S = 4, J = 2": diagnose(sticky.op, sticky.pv, model=tank.exact)} | _sound_loops(rng)
    first, *sound = shown
    seen = shown[first].analysis
    assert seen is not None

    lag, integrator = errors[1, 1], errors[0, 1]
    rows = [
        Row("S = 4: the trapezoid's width", seen.trapezoid.width, 4.0),
        Row("J = 2: the trapezoid's height", float(np.ptp(seen.trapezoid.outline[:, 1]))),
        Row("S = 4: width with no model given", diagnose(sticky.op, sticky.pv).width),
        Row("Lag, wrong model: worst error for S > 2, %", lag[STICKS > 2].max(), "below 20", 2),
        Row("Lag, wrong model: worst error for S ≤ 2, %", lag[STICKS <= 2].max(), "about 30", 2),
        Row(
            "Integrator, gain 0.7: worst error for S > 1, %",
            integrator[STICKS > 1].max(),
            "below 15",
            2,
        ),
        *(Row(name, shown[name].verdict, "no stiction") for name in sound),
    ]
    notes = [
        f"Errors are of the trapezoid's width, as a mean over {count} runs for each S from 0.5 to "
        "10, with J = S / 2.",
        "Assumed: the noise adds to PV; a steady load makes the valve move; the lag's tuning, and "
        "both aggressive tunings. On an integrator a wrong gain only rescales the position, so the "
        "width does not change.",
    ]
    figures = {"patterns": _patterns(shown), "mismatch": _mismatch(errors)}
    return Findings("Chitralekha, PhD thesis, section 4.4", rows, figures, notes)


def _record(
    process: Process,
    controller: Controller,
    rng: np.random.Generator,
    valve: Valve = SOUND,
    amplitude: float = 0.0,
) -> Record:
    times = np.arange(SETTLING + SAMPLES)
    disturbance = rng.normal(0, NOISE, len(times)) + amplitude * np.sin(0.05 * times)
    load = valve.jump * rng.uniform(0.25, 0.75)
    record = closed_loop(process, controller, valve, rng, disturbance, load)
    return Record(*(series[SETTLING:] for series in record))


def _sound_loops(rng: np.random.Generator) -> dict[str, Diagnosis]:
    tank = CASES["integrator"]
    disturbed = _record(tank.process, tank.usual, rng, amplitude=1.0)
    found = {"External oscillation": diagnose(disturbed.op, disturbed.pv, model=tank.exact)}
    for name, case in CASES.items():
        record = _record(case.process, case.aggressive, rng)
        found[f"Aggressive tuning, {name}"] = diagnose(record.op, record.pv, model=case.exact)
    return found


def _width_errors(rng: np.random.Generator) -> Floats:
    """(case, exact or wrong model, S), in percent of S."""
    widths = np.empty((len(CASES), 2, len(STICKS)))
    for n, case in enumerate(CASES.values()):
        for k, stick in enumerate(STICKS):
            op, pv, *_ = _record(case.process, case.usual, rng, Valve(stick, stick / 2))
            period = dominant_period(op, pv)
            for m, model in enumerate((case.exact, case.wrong)):
                position = smoothed(valve_position(op, pv, model), period)
                points = overlaid(op[: len(position)], position, period)
                widths[n, m, k] = fit_trapezoid(*points).width
    return 100 * np.abs(widths / STICKS - 1)


def _patterns(shown: dict[str, Diagnosis]) -> Figure:
    figure, axes = panels(2, height=7.0, rows=2)
    for ax, (name, found) in zip(axes, shown.items(), strict=True):
        if found.analysis:
            draw_pattern(ax, found.analysis)
        ax.set_title(f"{name}: {found.verdict}", loc="left", fontsize=10, pad=22)
    return figure


def _mismatch(errors: Floats) -> Figure:
    figure, axes = panels(2, height=3.4, sharey=True)
    for ax, name, (exact, wrong) in zip(axes, CASES, errors, strict=True):
        ax.plot(STICKS, exact, "o-", color=BLUE, ms=4, label="exact model")
        ax.plot(STICKS, wrong, "x--", color=OBSERVED, ms=5, label="wrong model")
        ax.set(xlabel="S (% of travel)", title=name.capitalize())
    axes[0].set(ylabel="error of the width (% of S)", ylim=(0, None))
    axes[0].legend(frameon=False)
    return figure
