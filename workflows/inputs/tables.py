"""Reads a delimited text file into named columns that know their line numbers."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats
from grids.text import read_text
from workflows.inputs.options import TableOptions


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]

    def where(self, row: SupportsIndex) -> str:
        return f"{self.path.name} line {self.lines[row]}"

    def find(self, *names: str) -> str | None:
        """The header of the first of these columns that is present, in any letter case."""
        headers = {header.casefold(): header for header in self.columns}
        return next((headers[n.casefold()] for n in names if n.casefold() in headers), None)

    def require(self, name: str) -> str:
        if header := self.find(name):
            return header
        hint = did_you_mean(name, self.columns) or f"; it has {', '.join(self.columns):.200}"
        raise InputError(f'{self.path.name}: no column "{name}"{hint}')

    def numbers(self, header: str) -> Floats:
        """A column as numbers, with NaN for an empty cell."""
        values = np.empty(len(self.lines))
        for row, text in enumerate(self.columns[header]):
            try:
                values[row] = float(text or "nan")
            except ValueError:
                values[row] = np.inf
            if np.isinf(values[row]):
                raise InputError(f'{self.where(row)}: "{text}" under {header} is not a number')
        return values


def read_table(path: Path, options: TableOptions | None = None) -> Table:
    """A table with one header row, separated by tabs, commas or spaces."""
    numbered = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if line.strip(" \t,") and not line.startswith("#")
    ]
    if len(numbered) < 2:
        raise InputError(f"{path.name}: a table needs a header and at least one row")
    delimiter = next((mark for mark in "\t," if mark in numbered[0][1]), None)
    texts = [line for _, line in numbered]
    rows = list(csv.reader(texts, delimiter=delimiter)) if delimiter else [t.split() for t in texts]
    headers = [header.strip() for header in rows[0]]
    for (number, _), row in zip(numbered, rows, strict=False):
        if any(row[len(headers) :]) or (not delimiter and len(row) < len(headers)):
            raise InputError(
                f"{path.name} line {number}: {len(row)} values under {len(headers)} headers"
            )
    if repeated := [header for header in headers if header and headers.count(header) > 1]:
        raise InputError(f'{path.name}: the column "{repeated[0]}" appears twice')
    columns = {
        header: [row[n].strip() if n < len(row) else "" for row in rows[1:]]
        for n, header in enumerate(headers)
        if header
    }
    return Table(path, columns, [number for number, _ in numbered[1:]])


def read_numbers(path: Path) -> dict[str, Floats]:
    """Every column of a table as numbers, by upper-case header."""
    table = read_table(path)
    return {header.upper(): table.numbers(header) for header in table.columns}
