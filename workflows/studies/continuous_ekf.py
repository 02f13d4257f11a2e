"""Parameters of two tanks and of a reactor, from the continuous-time EKF with each of its gains.

The plants, the steps in their inputs and the first guesses are the paper's. It states no noise and
tunes Q by trial, so the noise, the sampling and the tuning are ours, and the same for both gains.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hm.arrays import Floats
from hm.process import Model, Result, Unknown, continuous_filter, simulate
from simulators.plants import jacketed_reactor, two_tanks
from workflows.report.style import COLOURS, SECOND, panels
from workflows.studies.findings import Findings, Row

_GAINS = {"riccati": ("Riccati", COLOURS["posterior"]), "polynomial": ("polynomial", SECOND)}
_NEAR = 0.05


class Experiment(NamedTuple):
    plant: Model
    times: Floats
    unit: str
    inputs: dict[str, float]
    guesses: dict[str, Unknown]
    intensity: dict[str, float]
    shown: dict[str, str]
    """What is plotted, with its unit."""


EXPERIMENTS = {
    "Tanks": Experiment(
        Model(
            two_tanks.rates,
            states=two_tanks.steady_state(1.0),
            outputs=["h1", "h2"],
            inputs=["q0"],
            parameters=two_tanks.PARAMETERS,
            measurement_noise=0.005**2,
            continuous=True,
        ),
        np.linspace(0, 10, 201),
        "h",
        {"q0": 1.1},
        {name: Unknown(1.0, 0.5, lower=0, drift=1e-5) for name in ("k11", "k22")},
        {"h1": 1e-6, "h2": 1e-6},
        {"k11": "m$^{2.5}$/h", "k22": "m$^{2.5}$/h"},
    ),
    "Reactor": Experiment(
        Model(
            jacketed_reactor.rates,
            states=jacketed_reactor.steady_state(1.2),
            outputs=["cA"],
            inputs=["cAV"],
            parameters={"k0": jacketed_reactor.K0},
            measurement_noise=0.002**2,
            continuous=True,
        ),
        np.linspace(0, 200, 201),
        "min",
        {"cAV": 1.15},
        {"T": Unknown(320.0, 2.0), "k0": Unknown(7e14, 1e16, lower=0, drift=1e27)},
        {"cA": 1e-8, "T": 1e-4},
        {"T": "K", "k0": "1/min"},
    ),
}


def run(seed: int) -> Findings:
    rows, figures = [], {}
    for number, (title, experiment) in enumerate(EXPERIMENTS.items()):
        plant, rng = experiment.plant, np.random.default_rng([seed, number])
        truth = simulate(plant, experiment.times, experiment.inputs, rng)
        model = replace(plant.with_values(**experiment.guesses), intensity=experiment.intensity)
        results = {
            "riccati": continuous_filter(model, truth, gain="riccati"),
            "polynomial": continuous_filter(model, truth, gain="polynomial"),
        }
        for name in results["riccati"].names("parameter"):
            true = float(plant.p.values[plant.p.names.index(name)])
            for gain, result in results.items():
                rows += [
                    Row(f"{title}: {name}, {_GAINS[gain][0]} gain", float(result[name][-1]), true),
                    Row("  its standard deviation", float(result.std(name)[-1]), digits=2),
                    Row(f"  within 5% from ({experiment.unit})", _settling(result[name], true)),
                ]
        figures[title.lower()] = _plot(experiment, truth, results)
    return Findings(
        "Vöröš, Mikleš and Čirka (2009), figures 3 to 6",
        rows,
        figures,
        [
            "The first guesses are 1 and 1 for the tanks, and 7e14 and 320 K for the reactor. The\n"
            "source's column holds the true values, which its figures reach. It states no noise\n"
            "or tuning, so those are ours: the same Q and R for both gains.",
            "The source finds the polynomial gain the faster. Which one is depends on the first\n"
            "covariance: the Riccati gain starts from it, and then settles at the polynomial one.",
        ],
    )


def _settling(estimate: xr.DataArray, true: float) -> float | str:
    """The time from which the estimate stays near the truth."""
    far = np.abs(estimate.values / true - 1) > _NEAR
    return "never" if far[-1] else float(estimate["time"][len(far) - far[::-1].argmax()])


def _plot(experiment: Experiment, truth: xr.Dataset, results: dict[str, Result]) -> Figure:
    figure, axes = panels(len(experiment.shown), 3.4)
    times, plant = experiment.times, experiment.plant
    for ax, name in zip(axes, experiment.shown, strict=True):
        for gain, result in results.items():
            label, colour = _GAINS[gain]
            ax.plot(times, result[name], color=colour, label=f"{label} gain")
        true: Any = (
            truth["states"].sel(state=name) if name in plant.states else plant.parameters[name]
        )
        ax.plot(times, np.broadcast_to(true, times.shape), "k--", lw=0.8, label="true")
        ax.set(xlabel=f"time ({experiment.unit})", ylabel=f"{name} ({experiment.shown[name]})")
    axes[-1].legend(frameon=False)
    return figure
