"""The experiment that both fermentor studies share (Chitralekha, section 5.4)."""

import numpy as np
import xarray as xr

from hm.process import Model, simulate
from simulators.plants import fermentor

INTERVAL = 0.1
_HOLD = 5
NOTE = (
    f"The thesis does not say how fast its random binary inputs switch: ours are drawn every "
    f"{_HOLD} samples. Growth stops where noise takes the substrate below zero."
)

PLANT = Model(
    fermentor.rates,
    states=fermentor.START,
    outputs=["X", "P"],
    inputs=list(fermentor.INPUT_RANGES),
    parameters=fermentor.PARAMETERS,
    process_noise=[0.01, 0.1, 0.01],
    measurement_noise=0.1,
    continuous=True,
    integrator="euler",
    step=0.01,
)


def experiment(plant: Model, samples: int, rng: np.random.Generator) -> xr.Dataset:
    inputs = {
        name: rng.choice(levels, samples // _HOLD + 1).repeat(_HOLD)[:samples]
        for name, levels in fermentor.INPUT_RANGES.items()
    }
    return simulate(plant, INTERVAL * np.arange(samples), inputs, rng)
