"""Reads well samples of one property and finds their cells."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grids.errors import InputError
from grids.geometry import Floats, Grid, Indices
from workflows.inputs.tables import Table, read_table


@dataclass(frozen=True, eq=False)
class Samples:
    cells: Indices
    """Flat indices of active cells."""
    values: Floats
    labels: tuple[str, ...]
    """The file and line of each sample."""


def read_samples(path: Path, name: str, grid: Grid) -> Samples:
    """The rows that have a value in the column `name`."""
    table = read_table(path)
    values = table.numbers(table.require(name))
    rows = np.flatnonzero(np.isfinite(values))
    if not rows.size:
        raise InputError(f"{path.name}: the column {name} is empty")
    cells = _cells(table, rows, grid)
    for row, cell in zip(rows, cells, strict=True):
        if not grid.active.flat[cell]:
            k, j, i = (int(index) + 1 for index in np.unravel_index(cell, grid.active.shape))
            raise InputError(f"{table.where(row)}: cell ({i}, {j}, {k}) is inactive")
    return Samples(cells, values[rows], tuple(table.where(row) for row in rows))


def _cells(table: Table, rows: Indices, grid: Grid) -> Indices:
    if all(map(table.find, "xyz")) and not all(map(table.find, "ijk")):
        return _located(table, rows, grid)
    indices = np.stack([table.numbers(table.require(axis))[rows] for axis in "ijk"], axis=1)
    valid = (indices >= 1) & (indices <= grid.shape) & (indices == np.round(indices))
    for sample, axis in np.argwhere(~valid)[:1]:
        raise InputError(
            f"{table.where(rows[sample])}: {'ijk'[axis]} is {indices[sample, axis]:g}, "
            f"but the grid's cells run from 1 to {grid.shape[axis]}"
        )
    return grid.flat_index(*(indices.T.astype(np.intp) - 1))


def _located(table: Table, rows: Indices, grid: Grid) -> Indices:
    points = np.stack([table.numbers(table.require(axis))[rows] for axis in "xyz"], axis=1)
    for sample in np.flatnonzero(np.isnan(points).any(axis=1))[:1]:
        raise InputError(f"{table.where(rows[sample])}: a coordinate is missing")
    cells = grid.locate(points)
    for sample in np.flatnonzero(cells < 0)[:1]:
        raise InputError(
            f"{table.where(rows[sample])}: the point {tuple(points[sample].tolist())} is outside "
            "the grid; z is depth, positive downward"
        )
    return cells
