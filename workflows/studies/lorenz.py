"""Twin experiments on the Lorenz systems: an outside check of the ensemble core.

The score is the root mean square error of the analysis mean over the variables, averaged over time
after a burn-in. The settings and the expected scores are those that DAPPER records.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hm.arrays import Floats
from hm.process import Model, Unknown, ensemble_filter, simulate
from simulators.plants.lorenz import lorenz63, lorenz96
from workflows.report.style import COLOURS, OBSERVED, panels
from workflows.studies.findings import Findings, Row

BURN_IN = 400
_BLOCKS = 20


class System(NamedTuple):
    rates: Callable[..., Any]
    start: Sequence[float]
    start_variance: float
    step: float
    interval: float
    noise: float


class Experiment(NamedTuple):
    system: System
    recorded: float
    options: dict[str, Any]


_L96 = System(lorenz96, [1.0] + [0.0] * 39, 0.001, step=0.05, interval=0.05, noise=1.0)
_L63 = System(lorenz63, [1.509, -1.531, 25.46], 2.0, step=0.01, interval=0.25, noise=2.0)
EXPERIMENTS = {
    "Lorenz-96, perturbed observations": Experiment(_L96, 0.22, {"members": 40, "inflation": 1.06}),
    "Lorenz-96, square root": Experiment(
        _L96, 0.18, {"members": 24, "inflation": 1.013, "square_root": True, "rotate": True}
    ),
    "Lorenz-63, perturbed observations": Experiment(
        _L63, 0.56, {"members": 100, "inflation": 1.01}
    ),
}


def run(seed: int, cycles: int = 10_000) -> Findings:
    rows, errors = [], {}
    for number, (name, experiment) in enumerate(EXPERIMENTS.items()):
        error, spread = twin(experiment, cycles, np.random.default_rng([seed, number]))
        # Errors are correlated in time, and the means of long blocks hardly are.
        blocks = [block.mean() for block in np.array_split(error, _BLOCKS)]
        errors[name] = error
        rows += [
            Row(f"{name}: RMSE", float(error.mean()), f"{experiment.recorded}"),
            Row("  its standard error", float(np.std(blocks, ddof=1) / np.sqrt(_BLOCKS)), digits=1),
            Row("  ensemble spread", float(spread.mean())),
        ]
    return Findings(
        "DAPPER, the scores recorded in Lorenz96/sakov2008.py and Lorenz63/sakov2012.py",
        rows,
        {"errors": _plot(errors)},
        [f"Each score is the mean of {cycles:,} analyses, after {BURN_IN} that are left out."],
    )


def twin(experiment: Experiment, cycles: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The error and the spread of each analysis after the burn-in."""
    system = experiment.system
    std = np.sqrt(system.start_variance)
    states = {f"x{n}": Unknown(value, std) for n, value in enumerate(system.start)}
    model = Model(
        system.rates,
        states=states,
        outputs=list(states),
        measurement_noise=system.noise,
        continuous=True,
        integrator="rk4",
        step=system.step,
    )
    plant = model.with_values(**dict(zip(states, rng.normal(system.start, std), strict=True)))
    truth = simulate(plant, system.interval * np.arange(BURN_IN + cycles), rng=rng)
    found = ensemble_filter(model, truth, rng=rng, **experiment.options).dataset
    error, spread = found["states"].values - truth["states"].values, found["states_std"].values
    return _rms(error[BURN_IN:]), _rms(spread[BURN_IN:])


def _rms(values: Floats) -> Floats:
    return np.sqrt((values**2).mean(axis=1))


def _plot(errors: dict[str, Floats]) -> Figure:
    figure, axes = panels(len(errors), 3.2)
    for ax, (name, error) in zip(axes, errors.items(), strict=True):
        recorded, counts = EXPERIMENTS[name].recorded, np.arange(1, len(error) + 1)
        recent = np.convolve(error, np.ones(50) / 50, "valid")
        ax.plot(counts[49:], recent, color=COLOURS["prior"], lw=0.5, label="mean of the last 50")
        ax.axhline(recorded, color=OBSERVED, ls="--", label="DAPPER")
        ax.plot(counts, error.cumsum() / counts, color=COLOURS["posterior"], label="mean so far")
        ax.set(xlabel="analyses", ylim=(0, 1.1 * recent.max()))
        ax.set_title(name, fontsize=10)
    axes[0].set_ylabel("RMSE")
    labels = axes[0].get_legend_handles_labels()
    figure.legend(*labels, loc="outside lower center", ncols=3, frameon=False)
    return figure
