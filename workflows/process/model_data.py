"""Matches the columns of a user's tables to a model's outputs and inputs."""

from collections.abc import Mapping, Sequence

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats
from hm.process import Model, Record
from workflows.process.records import TimedTable


def column_map(pairs: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """The header for each of the model's names, from texts of the form COLUMN=NAME."""
    headers = {name: name for name in names}
    for pair in pairs:
        header, _, name = (part.strip() for part in pair.rpartition("="))
        if not header:
            raise InputError(f'--column "{pair}": write COLUMN=NAME')
        if name not in names:
            swapped = f'; write "{name}={header}"' * (header in names)
            hint = did_you_mean(name, names) or swapped or f"; it has {', '.join(names)}"
            raise InputError(f'--column: the model has no input or output "{name}"{hint}')
        headers[name] = header
    return headers


def runs_of(model: Model, tables: Sequence[TimedTable], headers: Mapping[str, str]) -> list[Record]:
    """A run may lack an output that another run measures."""
    for name in model.outputs:
        lacking = [timed for timed in tables if not timed.find(headers[name])]
        if len(lacking) == len(tables):
            raise _no_column(tables[0], name, headers)
        for timed in lacking:
            timed.table.note(f'{timed.table.path.name} has no "{headers[name]}": it is unmeasured.')
    return [_record(model, timed, headers) for timed in tables]


def columns_of(
    timed: TimedTable, names: Sequence[str], headers: Mapping[str, str]
) -> dict[str, Floats]:
    found: dict[str, str] = {}
    for name in names:
        if (header := timed.find(headers[name])) is None:
            raise _no_column(timed, name, headers)
        if header in found:
            raise InputError(
                f'{timed.table.path.name}: the column "{header}" would be both "{found[header]}" '
                f'and "{name}"; give each its own with --column'
            )
        found[header] = name
    return {name: timed.numbers(header) for header, name in found.items()}


def _no_column(timed: TimedTable, name: str, headers: Mapping[str, str]) -> InputError:
    spare = [header for header in timed.names if header not in headers.values()]
    hint = did_you_mean(headers[name], spare) or f"; it has {', '.join(timed.names):.200}."
    advice = f" Choose one with --column COLUMN={name}" * (headers[name] == name)
    return InputError(f'{timed.table.path.name}: no column "{headers[name]}"{hint}{advice}')


def _record(model: Model, timed: TimedTable, headers: Mapping[str, str]) -> Record:
    measured = [name for name in model.outputs if timed.find(headers[name])]
    columns = columns_of(timed, [*measured, *model.inputs], headers)
    for name in model.inputs:
        if np.isnan(columns[name][0]):
            raise InputError(f'{timed.where(0)}: the input "{name}" needs a first value')
    if all(np.isnan(columns[name]).all() for name in measured):
        raise InputError(f"{timed.table.path.name} has no value of {' or '.join(model.outputs)}")
    blank = np.full(len(timed.times), np.nan)
    return Record(
        _times(model, timed),
        np.transpose([columns.get(name, blank) for name in model.outputs]),
        np.transpose([columns[name] for name in model.inputs]),
    )


def _times(model: Model, timed: TimedTable) -> Floats:
    table, gaps = timed.table, np.diff(timed.times)
    if not timed.time_headers:
        if model.continuous and not model.dt:
            raise InputError(
                f"{table.path.name}: no column of time among {', '.join(timed.names):.200}; "
                "name it with --time"
            )
        table.note(f"{table.path.name} has no column of time, so each row is one step.")
        return timed.times * (model.dt or 1)
    if not (model.continuous or model.dt) and gaps.size and np.ptp(gaps) > 0.01 * gaps.min():
        table.note(
            f"{table.path.name}: the times are uneven, but the model has no dt, "
            "so each row is one step."
        )
    return timed.times
