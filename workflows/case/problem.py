"""Reads a case file, and everything it names, into objects that the engine can trust."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats, Grid
from grids.grdecl import read_property
from simulators.functions import UserFunction
from simulators.protocol import Context, Simulator
from simulators.registry import find_simulator
from workflows.case.document import Document
from workflows.case.files import InputFiles
from workflows.case.localization import Localization, load_localization
from workflows.case.moments import Calendar
from workflows.case.observations import load_observations, require_known_series
from workflows.case.parameters import Parameters, load_parameters
from workflows.case.plan import Plan, make_plan, snapped
from workflows.case.schema import Case
from workflows.case.validation import validate
from workflows.errors import Problems
from workflows.inputs.history import History
from workflows.inputs.tables import read_numbers


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    name: str
    files: InputFiles
    calendar: Calendar
    grid: Grid
    parameters: Parameters
    history: History
    until: float
    """The last day of the history; later observations only validate."""
    simulator: Simulator
    plan: Plan
    localization: Localization
    postprocess: UserFunction | None
    truth: Mapping[str, Floats]
    notes: tuple[str, ...]
    """What the user should know of how the case was understood."""

    def outline(self) -> str:
        """The work ahead, in one line."""
        members, steps = self.case.members, self.plan.steps
        return (
            f"{self.name}: {members} members of {', '.join(self.parameters.by_name)}; "
            f"{sum(len(step.data[0]) for step in steps):,} data from {len(self.history.keys)} "
            f"series in {len(steps)} updates; {members * len(self.plan.stages):,} simulator runs"
        )


def load_problem(path: Path, overrides: Iterable[str] = ()) -> Problem:
    """Validate all that can be known without simulating. An `InputError` lists what is wrong."""
    document = Document.read(path)
    for assignment in overrides:
        document.override(assignment)
    case = validate(Case, document.data, document)
    files = InputFiles(path.parent)
    grid = _grid(case, document)

    problems = Problems()
    simulator = history = None
    with problems.collecting():
        parameters = load_parameters(case, grid, document, files)
        truth = _truth(case, parameters, document, files)
    with problems.collecting():
        simulator = _simulator(case, grid, document, files)
    with problems.collecting(), document.at("method", "postprocess"):
        reference = case.method.postprocess
        postprocess = UserFunction.find(reference, files.locate) if reference else None
    calendar = Calendar(case.start or (simulator.start if simulator else None))
    with problems.collecting():
        history = load_observations(case.observations, document, files, calendar)
    if simulator and history:
        with problems.collecting():
            require_known_series(history, simulator)
        with problems.collecting():
            spec = case.method.localization
            localization = load_localization(spec, history.keys, grid, simulator, document)
        with problems.collecting():
            until = _until(case, history, calendar, document)
            restart = case.method.state == "confirming" and simulator.can_restart
            with document.at("method", "updates"):
                plan = make_plan(case.method, history, until, calendar, restart)
    problems.raise_any()
    assert simulator and history

    return Problem(
        case=case,
        name=case.name or path.stem,
        files=files,
        calendar=calendar,
        grid=grid,
        parameters=parameters,
        history=history,
        until=until,
        simulator=simulator,
        plan=plan,
        localization=localization,
        postprocess=postprocess,
        truth=truth,
        notes=tuple(_notes(case, simulator, history, until, plan)),
    )


def _grid(case: Case, document: Document) -> Grid:
    if case.grid is None:
        raise InputError(f"{document.where(['grid'])}: is required, since a parameter is a field")
    return Grid.regular(case.grid.shape, case.grid.cell)


def _simulator(case: Case, grid: Grid, document: Document, files: InputFiles) -> Simulator:
    with document.at("simulator", "kind"):
        adapter = find_simulator(case.simulator.kind)
    settings = validate(adapter.settings_type, case.simulator.model_extra, document, ("simulator",))
    context = Context(files.folder, grid, tuple(case.parameters), (), files.locate, read_numbers)
    with document.at("simulator"):
        return adapter(settings, context)


def _truth(
    case: Case, parameters: Parameters, document: Document, files: InputFiles
) -> dict[str, Floats]:
    truth = {}
    for name, file in case.truth.items():
        with document.at("truth", name):
            if name not in case.parameters:
                raise InputError(f'no parameter "{name}"{did_you_mean(name, case.parameters)}')
            parameter = parameters.by_name[name]
            values = read_property(files.find(file), name, parameters.grid)
            # A true zero has no logarithm; the lower bound is the nearest that a member can get.
            values = np.where(values == 0, max(parameter.bounds[0], 0), values)
            truth[name] = parameter.checked(values, parameters.grid, file)
    return truth


def _until(case: Case, history: History, calendar: Calendar, document: Document) -> float:
    if case.observations.until is None:
        return float(history.days[-1])
    with document.at("observations", "until"):
        until = snapped(calendar.days(case.observations.until), history.days)
        if until < history.days[0]:
            first = calendar.describe(history.days[0])
            raise InputError(f"leaves nothing to match: the first observation is on {first}")
    return until


def _notes(
    case: Case, simulator: Simulator, history: History, until: float, plan: Plan
) -> Iterable[str]:
    if case.method.state == "confirming" and not simulator.can_restart:
        yield "This simulator cannot restart, so `state: confirming` becomes `rerun`."
    last = plan.steps[-1].day
    if unused := np.isfinite(history.values[(history.days > last) & (history.days <= until)]).sum():
        yield f"{unused} data after the last update, on day {last:g}, are scored but not used."
