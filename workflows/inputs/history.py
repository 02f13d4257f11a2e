"""Reads a production history, wide or long, into one value per day and series."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from grids.errors import InputError
from grids.geometry import Floats, Indices
from workflows.case.moments import Calendar, parse_date
from workflows.inputs.tables import Table, read_table

_DAYS = ("days", "day", "time")
_DATES = ("date", "dates")


@dataclass(frozen=True, eq=False)
class History:
    path: Path
    days: Floats
    """Increasing."""
    keys: tuple[str, ...]
    values: Floats
    """(day, key), NaN where nothing was recorded."""
    errors: Floats
    """(day, key), NaN where the file gives none."""
    lines: Indices
    """(day, key): the line of the file on which each value stands."""

    def where(self, day: int, key: int) -> str:
        return f"{self.path.name} line {self.lines[day, key]}"

    def where_series(self, key: int) -> str:
        return self.where(int(np.argmax(np.isfinite(self.values[:, key]))), key)

    def select(self, keys: Indices) -> "History":
        """These series alone, on the days when any of them has a value."""
        days = np.flatnonzero(np.isfinite(self.values[:, keys]).any(axis=1))
        cut = np.ix_(days, keys)
        names = tuple(self.keys[key] for key in keys)
        return History(
            self.path, self.days[days], names, self.values[cut], self.errors[cut], self.lines[cut]
        )


def read_history(path: Path, calendar: Calendar) -> History:
    table = read_table(path)
    days = _days(table, calendar)
    rows = np.arange(len(days))
    if (key := table.find("key")) and (value := table.find("value")):
        error = table.find("error")
        records = pd.DataFrame({"row": rows, "key": table.columns[key]}).assign(
            value=table.numbers(value), error=table.numbers(error) if error else np.nan
        )
    else:
        keys = [header for header in table.columns if header.casefold() not in _DAYS + _DATES]
        if not keys:
            raise InputError(f"{path.name}: there is a time column, but no series beside it")
        records = pd.concat(
            pd.DataFrame({"row": rows, "key": key, "value": table.numbers(key), "error": np.nan})
            for key in keys
        )
    records = records.dropna(subset="value")
    return _tabulate(table, records.assign(day=days[records["row"]]))


def _days(table: Table, calendar: Calendar) -> Floats:
    if header := table.find(*_DAYS):
        days = table.numbers(header)
        for row in np.flatnonzero(~(days >= 0))[:1]:
            raise InputError(f"{table.where(row)}: {header} must be 0 or more")
        return days
    if header := table.find(*_DATES):
        days = np.empty(len(table.lines))
        for row, text in enumerate(table.columns[header]):
            try:
                days[row] = calendar.days(parse_date(text))
            except InputError as error:
                raise InputError(f"{table.where(row)}: {error}") from None
        return days
    raise InputError(f"{table.path.name}: no time column; name it DAYS or DATE")


def _tabulate(table: Table, records: pd.DataFrame) -> History:
    if records.empty:
        raise InputError(f"{table.path.name}: the table holds no values")
    # A row that is repeated exactly is one measurement, and must not count as several.
    records = records.drop_duplicates(["day", "key", "value", "error"])
    clashes = records[records.duplicated(["day", "key"], keep=False)].sort_values(["day", "key"])
    if len(clashes):
        first, second = clashes.iloc[0], clashes.iloc[1]
        raise InputError(
            f"{table.where(second['row'])}: {second['key']} on day {second['day']:g} differs from "
            f"{table.where(first['row'])}; keep one of the two"
        )
    day, days = pd.factorize(records["day"], sort=True)
    key, keys = pd.factorize(records["key"])
    values, errors = np.full((2, len(days), len(keys)), np.nan)
    lines = np.zeros(values.shape, dtype=np.intp)
    values[day, key], errors[day, key] = records["value"], records["error"]
    lines[day, key] = np.asarray(table.lines)[records["row"]]
    return History(table.path, np.asarray(days), tuple(keys), values, errors, lines)
