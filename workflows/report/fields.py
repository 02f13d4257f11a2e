"""Reads what the figures need of a run's fields, a plane or a block at a time."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from grids.geometry import Floats, Indices
from workflows.results import Run
from workflows.store.ensembles import blocks

Axis = Literal["k", "j", "i"]

_AXES: tuple[Axis, ...] = ("k", "j", "i")
_MOST_LAYERS = 5
# A section touches every chunk of every step, so beyond this size layers have to do.
_LARGE_GRID = 200_000


@dataclass(frozen=True)
class Plane:
    axis: Axis
    index: int
    """From 0."""

    @property
    def title(self) -> str:
        return (
            f"layer {self.index + 1}"
            if self.axis == "k"
            else f"section {self.axis} = {self.index + 1}"
        )

    @property
    def spans(self) -> list[Axis]:
        """The axes of its rows and of its columns."""
        return [axis for axis in _AXES if axis != self.axis]

    def locate(self, cells: Indices, shape: tuple[int, ...], through: bool = False) -> Indices:
        """(n, 2) rows and columns of the cells in the plane, or of all cells seen `through` it."""
        indices = dict(zip(_AXES, np.unravel_index(cells, shape), strict=True))
        inside = through | (indices[self.axis] == self.index)
        return np.unique(np.stack([indices[axis][inside] for axis in self.spans], axis=1), axis=0)


def planes_of(run: Run) -> list[Plane]:
    """The planes that the report shows: some layers, and the section with the most well cells."""
    assert run.grid is not None
    active = run.grid["active"].values
    layers, rows, columns = active.shape
    if layers > 1 and min(rows, columns) == 1:
        return [Plane("j" if rows == 1 else "i", 0)]
    live, large = np.flatnonzero(active.any(axis=(1, 2))), active.size > _LARGE_GRID
    picked = np.linspace(0, len(live) - 1, min(len(live), 2 if large else _MOST_LAYERS))
    planes = [Plane("k", int(live[round(n)])) for n in picked]
    if layers > 1 and not large:
        in_wells = Counter(
            c // columns % rows for well in run.grid.attrs["wells"].values() for c in well
        )
        planes.insert(1, Plane("j", in_wells.most_common(1)[0][0] if in_wells else rows // 2))
    return planes


def accepted_steps(run: Run) -> dict[int, xr.Dataset]:
    """The updates that led to the posterior, by number; not those that a search took back."""
    steps = dict(enumerate(run.steps, start=1))
    if run.case["method"]["kind"] != "ies":
        return steps
    best = {step.attrs["search"]["best"] for step in steps.values()}
    return {number: step for number, step in steps.items() if number in best}


def true_fields(run: Run) -> list[str]:
    return [str(name) for name, values in (run.truth or {}).items() if values.ndim]


def is_logarithmic(run: Run, name: str) -> bool:
    spec = run.case["parameters"][name]
    return spec["transform"] == "log" or (spec["distribution"] or {}).get("kind", "").startswith(
        "log"
    )


def quantity(run: Run, name: str) -> str:
    """The name of what means, spreads and errors are taken of."""
    return f"ln {name}" if is_logarithmic(run, name) else name


def gaussian(run: Run, name: str, values: Floats) -> Floats:
    return np.log(values) if is_logarithmic(run, name) else values


def true_errors(run: Run, which: str, name: str) -> Floats:
    """Each surviving member's root mean square difference from the true field."""
    assert run.truth is not None
    group, truth = getattr(run, which), gaussian(run, name, run.truth[name].values)
    squares = np.zeros(group.sizes["member"])
    for block in blocks(truth.shape):
        values = gaussian(run, name, group[name][(slice(None), *block.box)].values)
        squares += np.nansum((values - truth[block.box]) ** 2, axis=(1, 2, 3))
    return np.sqrt(squares[group.attrs["members"]] / np.isfinite(truth).sum())
