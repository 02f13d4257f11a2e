"""The sequential implicit scheme: solve for the total flux, then move the saturations along it.

A step is as long as keeps the mean change of saturation near a target. Its length depends on the
state and on the next report day alone, so a run never depends on later report days or on restarts.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from grids.geometry import Floats
from simulators.protocol import SimulationError
from simulators.twophase.model import Model
from simulators.twophase.pressure import Flow, solve_flow, well_rates
from simulators.twophase.state import State
from simulators.twophase.transport import transport

_MEAN_CHANGE = 0.01
"""The change of saturation aimed at in a step, averaged over the pore volume."""
_SHARE_OF_AGE = 0.03
"""A step may pass more than `_MEAN_CHANGE` pore volumes only within this share of the time run."""
_HALVINGS = 30
_SETTLING_SOLVES = 6


def initial_state(model: Model, saturation: float) -> State:
    """A uniform saturation, with the wells' columns settled on the flow that it gives."""
    network, controls = model.network, model.controls
    state = State(
        saturation=network.to_nodes(saturation),
        totals=np.zeros((3, len(controls.names))),
        trend=np.zeros(network.size),
        pressure=np.full(network.size, controls.bhp[np.isinf(controls.rate)].mean()),
        flux=np.zeros(len(network.tail)),
        column=model.gradient[1] * model.rise[network.connections],
    )
    for _ in range(_SETTLING_SOLVES):
        flow = solve_flow(model, state)
        state = replace(state, pressure=flow.pressure, flux=flow.flux, column=flow.column)
    return state


def march(model: Model, state: State, day: float, days: Floats) -> Iterator[tuple[State, Flow]]:
    """The state and the flow on each of `days`, starting from `state` on `day`."""
    flow = solve_flow(model, state)
    for report_day in days.tolist():
        while day < report_day:
            remaining = report_day - day
            steps = max(ceil(remaining / _longest_step(model, state, flow, day) - 1e-9), 1)
            state, step = _advance(model, state, flow, remaining / steps)
            day = report_day if step == remaining else day + step
            flow = solve_flow(model, state)
        yield state, flow


def _longest_step(model: Model, state: State, flow: Flow, day: float) -> float:
    allowed = _MEAN_CHANGE * model.pore_volume[~model.sealed].sum()
    throughput, change = flow.rates[2].sum(), _volume_changed(model, state.trend)
    by_throughput = allowed / throughput if throughput > 0 else np.inf
    by_change = allowed / change if change > 0 else np.inf
    return min(max(by_throughput, _SHARE_OF_AGE * day), by_change, model.max_step)


def _volume_changed(model: Model, change: Floats) -> float:
    return float((model.pore_volume * np.abs(change)).sum())


def _advance(model: Model, state: State, flow: Flow, step: float) -> tuple[State, float]:
    """The next state and the step taken, which is halved while it fails or changes too much."""
    connections = model.network.connections
    for _ in range(_HALVINGS):
        guess = np.clip(state.saturation + step * state.trend, 0.0, 1.0)
        if moved := transport(model, state.saturation, guess, flow.flux, step):
            saturation, carried = moved
            change = saturation - state.saturation
            if _volume_changed(model, change) <= 3 * _MEAN_CHANGE * model.pore_volume.sum():
                rates = well_rates(model, flow.flux[connections], carried[connections])
                totals = state.totals + step * rates
                lagged = flow.pressure, flow.flux, flow.column
                return State(saturation, totals, change / step, *lagged), step
        step /= 2
    raise SimulationError(f"the saturations do not converge even in a step of {step:.3g} days")
