"""AMLE of a reactor's four parameters and two intensities, beside the EKF likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from hm.process import Model, Result, Unknown, amle, ekf_likelihood, simulate
from simulators.plants import cooled_reactor as reactor
from workflows.studies.findings import Findings, Row
from workflows.studies.monte_carlo import repeated
from workflows.studies.recovery import Fit, Recovery, histograms, timed

TRUTH = reactor.PARAMETERS | {"Q_C": 4e-3, "Q_T": 4.0}
_REPEATS, _PAPERS_REPEATS = 100, 500
_METHODS: dict[str, Callable[..., Result]] = {
    "AMLE": amle,
    "corrected AMLE": partial(amle, corrected=True),
    "EKF": ekf_likelihood,
}
# The standard deviations of one fit in tables 1 and 2.
_PAPERS_STD = {
    "AMLE": {"k_ref": 0.0062, "E_R": 98.9, "a": 0.2823, "b": 0.0508},
    "EKF": {"k_ref": 0.0112, "E_R": 195.1, "a": 0.5612, "b": 0.0916},
}
_NOTES = (
    "The data are simulated. The paper's inputs are not listed, so ours are a choice: each\n"
    "in turn goes up for 4 minutes and down for 4, about values that give its steady state.",
    "Each repeat has its own noise and its own guesses: 50% ± 15% of each true parameter, and\n"
    "from a tenth to ten times each intensity. The initial state is unknown. The bias is that\n"
    "of the median, and a fit that did not converge counts as a miss in the coverage.",
)


def plant() -> Model:
    return Model(
        reactor.rates,
        states=reactor.STEADY,
        outputs=["C", "T"],
        inputs=list(reactor.NOMINAL),
        parameters=TRUTH,
        measurement_noise={"C": 4e-4, "T": 0.64},
        continuous=True,
        intensity={"C": "Q_C", "T": "Q_T"},
    )


def experiment(rng: np.random.Generator) -> tuple[Model, xr.Dataset]:
    """The model at poor guesses, and 64 minutes of data: C every minute and T every 0.3."""
    tenths = np.union1d(np.arange(0, 641, 10), np.arange(0, 641, 3))
    data = simulate(plant(), tenths / 10, reactor.steps(tenths / 10), rng)
    data["measured"].values[(tenths[:, None] % [10, 3] > 0) | (tenths[:, None] == 0)] = np.nan
    shares = np.append(rng.normal(0.5, 0.15, 4).clip(0.05), 10 ** rng.uniform(-1, 1, 2))
    guesses = {n: Unknown(s * TRUTH[n], lower=0) for n, s in zip(TRUTH, shares, strict=True)}
    return plant().with_values(C=Unknown(1.5), T=Unknown(340.0), **guesses), data


def _repeat(rng: np.random.Generator) -> dict[str, Fit]:
    return timed(_METHODS, *experiment(rng))


def run(seed: int, full: bool = False, repeats: int | None = None) -> Findings:
    repeats = repeats or (_PAPERS_REPEATS if full else _REPEATS)
    outcomes = repeated(_repeat, seed, repeats)
    methods = {name: Recovery(TRUTH, [each[name] for each in outcomes]) for name in _METHODS}
    rows = [Row("repeats", repeats, _PAPERS_REPEATS)]
    for method, recovery in methods.items():
        rows += recovery.rows(method, _PAPERS_STD.get(method, {}))
    _, data = experiment(np.random.default_rng([seed, 0]))
    figures = {
        "histograms": histograms(methods, TRUTH),
        "states": outcomes[0]["AMLE"].result.plot(["C", "T"], truth=data),
    }
    source = (
        "Varziri, McAuley and McLellan, Parameter and state estimation in nonlinear stochastic "
        "continuous-time dynamic models with unknown disturbance intensity, tables 1 and 2"
    )
    return Findings(source, rows, figures, _NOTES)
