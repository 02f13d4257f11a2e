"""A method as a schedule: what each step simulates, and which data it then assimilates.

The filter's forecast uses the parameters of the last update before any noise is added
(Chitralekha, eq. 6.6). With updates at t1, t2, ... the confirming run from t1 to t2 and the
forecast from t2 to t3 are therefore one simulation, which saves its state at t2 on the way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grids.errors import InputError
from grids.geometry import Floats, Indices
from simulators.protocol import Simulator
from workflows.case.moments import SAME_DAY, Calendar
from workflows.case.schema import MethodSpec
from workflows.inputs.history import History

_CURVE_POINTS = 60


@dataclass(frozen=True, eq=False)
class Stage:
    """One simulation of every member."""

    name: str
    ensemble: int
    """The step whose parameters are simulated; 0 is the prior."""
    days: Floats
    keys: tuple[str, ...]
    start_day: float = 0.0
    state_from: str | None = None
    """The stage that saved the state at `start_day`."""
    state_day: float | None = None
    """When this stage saves its own state."""
    optional: frozenset[str] = frozenset()
    """Those keys that the simulator need not report."""

    @property
    def effort(self) -> float:
        """The simulated time, as a guess at the cost."""
        return max(float(self.days[-1]) - self.start_day, SAME_DAY)


@dataclass(frozen=True, eq=False)
class Step:
    """One update. Steps are numbered from 1."""

    number: int
    day: float
    data: tuple[Indices, Indices]
    """The day and series of each datum, as indices into the history."""
    forecast: Stage
    """The simulation that predicts those data."""


@dataclass(frozen=True, eq=False)
class Plan:
    prior: Stage
    steps: tuple[Step, ...]
    posterior: Stage

    @property
    def stages(self) -> list[Stage]:
        """Every simulation in order. The prior's also serves as the first step's forecast."""
        return [self.prior, *(step.forecast for step in self.steps[1:]), self.posterior]


def prior_stage(
    history: History, simulator: Simulator, until: float | None, keys: Sequence[str] = ()
) -> Stage:
    """The run from day 0: the observed days and series, and those of a forecast to `until`."""
    if until is None:
        return Stage("prior", 0, history.days, history.keys)
    steps = np.asarray(simulator.report_days(), dtype=float)
    steps = steps[(steps > 0) & (steps < until - SAME_DAY)]
    last = max(history.days[-1], steps.max(initial=0))
    # Beyond the model's own report steps, enough days for a smooth curve.
    spacing = float(f"{until / _CURVE_POINTS:.1g}") or 1.0
    if not len(simulator.report_days()) or until > simulator.report_days()[-1] + SAME_DAY:
        steps = np.append(steps, np.arange(last + spacing, until - spacing / 2, spacing))
    days = np.union1d(history.days, [snapped(day, history.days) for day in (*steps, until)])
    needed = dict.fromkeys([*history.keys, *keys])
    totals = [key for key in simulator.field_totals if key not in needed]
    return Stage("prior", 0, days, (*needed, *totals), optional=frozenset(totals))


def make_plan(
    method: MethodSpec,
    history: History,
    until: float,
    calendar: Calendar,
    prior: Stage,
    restart: bool,
) -> Plan:
    moments = _update_days(method, history, until, calendar)
    steps: list[Step] = []
    for number, day in enumerate(moments, start=1):
        data = _new_data(history, steps[-1].day if steps else -1.0, day, method.use)
        if not data[0].size:
            raise InputError(f"the update on {calendar.describe(day)} has no new data to use")
        keys = tuple(history.keys[key] for key in np.unique(data[1]))
        forecast = _forecast(steps, day, history, keys, restart) if steps else prior
        steps.append(Step(number, day, data, forecast))
    return Plan(prior, tuple(steps), replace(prior, name="posterior", ensemble=len(steps)))


def _update_days(
    method: MethodSpec, history: History, until: float, calendar: Calendar
) -> list[float]:
    if method.updates is None:
        # Nothing is simulated up to day 0, so its data wait for the next update.
        observed = history.days[(history.days > 0) & (history.days <= until)]
        return [float(day) for day in observed] or [0.0]
    days = [snapped(calendar.days(moment), history.days) for moment in method.updates]
    for earlier, day in zip([0.0, *days], days, strict=False):
        if day <= earlier and days != [0.0]:
            raise InputError(f"must increase, but day {day:g} follows day {earlier:g}")
        if day > until:
            raise InputError(
                f"{calendar.describe(day)} is after the end of the history, "
                f"{calendar.describe(until)}"
            )
    return days


def snapped(day: float, days: Floats) -> float:
    """The one of `days` that is the same moment as `day`, or else `day` itself."""
    nearest = float(days[np.argmin(np.abs(days - day))])
    return nearest if abs(nearest - day) <= SAME_DAY else day


def _new_data(history: History, after: float, day: float, use: str) -> tuple[Indices, Indices]:
    first, last = np.searchsorted(history.days, [after, day], side="right")
    chosen = np.isfinite(history.values[first:last])
    if use == "latest":
        chosen &= np.cumsum(chosen[::-1], axis=0)[::-1] == 1
    rows, keys = np.nonzero(chosen)
    return rows + first, keys


def _forecast(
    earlier: list[Step], day: float, history: History, keys: tuple[str, ...], restart: bool
) -> Stage:
    name, previous = f"step-{len(earlier) + 1:03d}", earlier[-1]
    days = history.days[history.days <= day]
    if not restart:
        return Stage(name, previous.number, days, keys)
    days = np.union1d(days, [previous.day])
    saved = previous.forecast.state_day
    if saved is None:
        return Stage(name, previous.number, days, keys, state_day=previous.day)
    return Stage(
        name, previous.number, days[days > saved], keys, saved, previous.forecast.name, previous.day
    )
