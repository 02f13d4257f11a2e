"""The observations of a case: the chosen series of its history, each datum with its error."""

from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats
from simulators.protocol import Simulator
from workflows.case.document import Document
from workflows.case.files import InputFiles
from workflows.case.moments import SAME_DAY, Calendar
from workflows.case.observations_schema import ErrorRule, ObservationsSpec
from workflows.errors import Problems
from workflows.inputs.history import History, read_history


def load_observations(
    spec: ObservationsSpec, document: Document, files: InputFiles, calendar: Calendar
) -> History:
    """The history, with a positive error for every value."""
    with document.at("observations", "file"):
        path = files.find(spec.file)
    history = read_history(path, calendar)
    if spec.keys is not None:
        with document.at("observations", "keys"):
            history = _select(history, spec.keys)
    with document.at("observations", "error"):
        tables = {
            rule.file: read_history(files.find(rule.file), calendar)
            for rule in spec.error.values()
            if rule.file
        }
    errors = history.errors.copy()
    for series, key in enumerate(history.keys):
        if rule := _rule_for(key, spec):
            errors[:, series] = _errors(history, series, rule, tables)
    errors[np.isnan(history.values)] = np.nan
    history = replace(history, errors=errors)
    _require_positive_errors(history)
    return history


def correlation_ranges(history: History, spec: ObservationsSpec) -> Floats:
    """For each series, the days over which its errors are correlated."""
    rules = [_rule_for(key, spec) for key in history.keys]
    return np.array([rule.correlation if rule else 0.0 for rule in rules])


def _rule_for(key: str, spec: ObservationsSpec) -> ErrorRule | None:
    """The pattern with the most plain characters is the most specific one."""
    patterns = [pattern for pattern in spec.error if matches(key, pattern)]
    best = max(patterns, key=lambda pattern: len(pattern.replace("*", "")), default="")
    return spec.error.get(best)


def require_known_series(history: History, simulator: Simulator) -> None:
    problems = Problems()
    for series, key in enumerate(history.keys):
        if problem := simulator.key_problem(key):
            problems.add(f"{history.where_series(series)}: {key}: {problem}")
    problems.raise_any()


def matches(name: str, pattern: str) -> bool:
    """Whether a key or well name fits a pattern with * and ?, in any letter case."""
    return fnmatchcase(name.upper(), pattern.upper().replace("[", "[[]"))


def _select(history: History, patterns: tuple[str, ...]) -> History:
    chosen = np.zeros(len(history.keys), dtype=bool)
    for pattern in patterns:
        found = [matches(key, pattern) for key in history.keys]
        if not any(found):
            hint = did_you_mean(pattern, history.keys)
            raise InputError(f'{history.path.name} has no series "{pattern}"{hint}')
        chosen |= found
    if not chosen.any():
        raise InputError("the list is empty; leave it out to use every series")
    return history.select(np.flatnonzero(chosen))


def _errors(history: History, series: int, rule: ErrorRule, tables: dict[str, History]) -> Floats:
    errors = np.full(len(history.days), np.nan)
    if rule.absolute is None and rule.relative is None:
        errors = history.errors[:, series]
    if rule.file:
        errors = _looked_up(tables[rule.file], history.keys[series], history.days)
    if rule.relative is not None:
        errors = np.fmax(errors, rule.relative * np.abs(history.values[:, series]))
    for least in (rule.absolute, rule.floor):
        if least is not None:
            errors = np.fmax(errors, least)
    return errors


def _looked_up(table: History, key: str, days: Floats) -> Floats:
    columns = {name.upper(): column for column, name in enumerate(table.keys)}
    if key.upper() not in columns:
        return np.full(len(days), np.nan)
    rows = np.minimum(np.searchsorted(table.days, days - SAME_DAY), len(table.days) - 1)
    found = np.abs(table.days[rows] - days) <= SAME_DAY
    return np.where(found, table.values[rows, columns[key.upper()]], np.nan)


def _require_positive_errors(history: History) -> None:
    problems = Problems()
    unusable = np.isfinite(history.values) & ~(history.errors > 0)
    for series in np.flatnonzero(unusable.any(axis=0)).tolist():
        day = int(np.argmax(unusable[:, series]))
        error = history.errors[day, series]
        datum = f"{history.where(day, series)}: {history.keys[series]} on day {history.days[day]:g}"
        if np.isnan(error):
            problems.add(f"{datum} has no error; give it one under observations.error")
        else:
            problems.add(
                f"{datum} has an error of {error:g}, but errors must be positive; give "
                "observations.error a floor, as in {relative: 0.05, floor: 0.1}"
            )
    problems.raise_any()
