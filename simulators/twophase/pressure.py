"""The total flux and the well rates that go with given saturations.

A face carries v = T [(λd + λo) Δp - (λd γd + λo γo) · rise], with mobilities upstream of the last
step's flux. A connection carries v = T (λd + λo) (p - bhp - column) in either direction, with the
cell's mobilities. What leaves a well is the mixture of all that enters it.

The column is the weight of the fluid in the well. Between two connections that fluid is the sum of
the flows through the connections below, so the column depends on the fluxes that it drives. It is
relaxed toward its new value once per step.
"""

from dataclasses import dataclass

import numpy as np

from grids.geometry import Floats, Indices, Mask
from simulators.protocol import SimulationError
from simulators.twophase.laplacian import solve_pressure
from simulators.twophase.model import Model
from simulators.twophase.state import State
from simulators.twophase.transport import buoyancy, compiled, mobilities, upstream_mobilities

_COLUMN_RELAXATION = 0.5
_STOPPED = 1e-9
"""A net rate below this share of a well's crossflow is rounding error."""


@dataclass(frozen=True, eq=False)
class Flow:
    """The flow at one instant. The arrays are shaped as those of `State`."""

    pressure: Floats
    flux: Floats
    column: Floats
    """For the next step."""
    rates: Floats
    """The derivative of the totals."""


def solve_flow(model: Model, state: State) -> Flow:
    """Solve the pressure equation with every well inside its limits."""
    network = model.network
    connections = network.connections
    mobility = mobilities(model.mobility, state.saturation)
    upstream = upstream_mobilities(
        network.tail, network.head, state.flux, buoyancy(model), mobility
    )
    upstream[:, connections] = mobility[network.tail[connections]].T
    total = upstream[0] + upstream[1]
    share = upstream[0] / total
    offset = (model.gradient[1] + share * (model.gradient[0] - model.gradient[1])) * model.rise
    offset[connections] = state.column
    pressure, flux = _honour_controls(model, model.transmissibility * total, offset, state.pressure)

    carried, column = _well_streams(
        network.well_start, flux[connections], share[connections], model.rise[connections],
        *model.gradient,
    )  # fmt: skip
    column = state.column + _COLUMN_RELAXATION * (column - state.column)
    return Flow(pressure, flux, column, well_rates(model, flux[connections], carried))


def well_rates(model: Model, inflow: Floats, carried: Floats) -> Floats:
    """(3, well) as in `State.totals`, from each connection's total and displacing flux."""
    total, displacing = model.network.per_well(inflow), model.network.per_well(carried)
    sign = model.controls.sign
    flowing = (sign * total < -_STOPPED * model.network.per_well(np.abs(inflow))) & (
        model.controls.rate > 0
    )
    producing, injecting = flowing & (sign < 0), flowing & (sign > 0)
    rates = np.array([displacing * producing, (total - displacing) * producing, -total * injecting])
    return np.maximum(rates, 0.0)


def _honour_controls(
    model: Model, conductance: Floats, offset: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """Pressures and fluxes, with each well at its rate, at its bhp, or stopped.

    A well stops rather than flow backward at the surface, and its layers still exchange fluid.
    """
    network, controls = model.network, model.controls
    wells, sign = network.well_nodes, controls.sign
    fixed, source, pressure = model.datum.copy(), np.zeros(network.size), guess.copy()
    productivity = network.per_well(conductance[network.connections])
    # A well that ended the last step at its limit most likely stays there.
    at_bhp = np.isinf(controls.rate) | (guess[wells] == controls.bhp)
    stopped = np.zeros_like(at_bhp)
    for _ in range(10 + 3 * len(wells)):
        fixed[wells] = at_bhp
        source[wells] = np.where(at_bhp | stopped, 0.0, sign * controls.rate)
        pressure[wells] = np.where(at_bhp, controls.bhp, pressure[wells])
        pressure, flux = solve_pressure(network, conductance, offset, source, fixed, pressure)

        rate = -sign * network.per_well(flux[network.connections])
        margin = sign * (controls.bhp - pressure[wells])
        slack = 1e-9 * np.abs(pressure[wells])
        backward = at_bhp & (rate < -slack * productivity)
        too_fast = at_bhp & (rate > controls.rate + slack * productivity)
        held = ~at_bhp & np.where(stopped, margin > slack, margin < -slack)
        if not (backward | too_fast | held).any():
            return pressure, flux
        if held.any():
            at_bhp, stopped = at_bhp | held, stopped & ~held
        elif too_fast.any():
            at_bhp = _anchored(model, at_bhp & ~too_fast, stopped)
        else:
            stopped = stopped | backward
            at_bhp = _anchored(model, at_bhp & ~backward, stopped)
        stopped &= ~at_bhp
    raise SimulationError("the wells keep switching between their rates and their bhp limits")


def _anchored(model: Model, at_bhp: Mask, stopped: Mask) -> Mask:
    """`at_bhp`, with the wells added whose limit is met in a region where none is at its bhp.

    The rates of such a region do not balance, so its pressure runs away until a well meets its
    limit or a stopped one starts again.
    """
    controls = model.controls
    region = model.network.region[model.network.well_nodes]
    for label in np.setdiff1d(region, region[at_bhp]):
        inside = region == label
        excess = (controls.sign * controls.rate)[inside & ~stopped].sum()
        drift = 1.0 if excess > 0 else -1.0
        meets = inside & np.isfinite(controls.bhp) & ((controls.sign == drift) != stopped)
        if not meets.any():
            names = ", ".join(np.array(controls.names)[inside & ~stopped])
            raise SimulationError(
                f"the rates of {names} do not balance and the fluids are incompressible;"
                " give these wells a bhp limit"
            )
        at_bhp = at_bhp | meets
    return at_bhp


@compiled
def _well_streams(
    start: Indices,
    inflow: Floats,
    share: Floats,
    below_heel: Floats,
    displacing_gradient: float,
    oil_gradient: float,
) -> tuple[Floats, Floats]:
    """The displacing phase's flux into the well, and the column, at each connection."""
    carried, column = np.empty(len(inflow)), np.zeros(len(inflow))
    for well in range(len(start) - 1):
        heel, end = start[well], start[well + 1]
        entering, entering_displacing, net = 0.0, 0.0, 0.0
        for n in range(heel, end):
            entering += max(inflow[n], 0.0)
            entering_displacing += max(inflow[n], 0.0) * share[n]
            net += inflow[n]
        injected = max(-net, 0.0)
        entering += injected
        mixture = (entering_displacing + injected) / entering if entering > 0 else share[heel]

        displacing, oil = 0.0, 0.0
        for n in range(end - 1, heel - 1, -1):
            carried[n] = inflow[n] * (share[n] if inflow[n] > 0 else mixture)
            displacing += carried[n]
            oil += inflow[n] - carried[n]
            passing = abs(displacing) + abs(oil)
            part = abs(displacing) / passing if passing > 0 else mixture
            column[n] = oil_gradient + part * (displacing_gradient - oil_gradient)
        column[heel] = 0.0
        for n in range(heel + 1, end):
            column[n] = column[n - 1] + column[n] * (below_heel[n] - below_heel[n - 1])
    return carried, column
