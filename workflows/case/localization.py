"""Ties the localization schemes of `hm` to a case's wells and cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats, Grid, Indices, Mask
from hm.analysis import Analysis
from hm.localization import adaptive_increment, gaspari_cohn, regional_increment, tapered_increment
from simulators.keys import cell_of, well_of
from simulators.protocol import Simulator
from workflows.case.boxes import cells_in
from workflows.case.document import Document
from workflows.case.method_schema import LocalizationSpec
from workflows.case.observations import matches


class Localization(Protocol):
    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices | None
    ) -> Floats:
        """The change of a (member, cell) block. `series` indexes each datum's key.

        `cells` is None for a scalar, which is everywhere and so sees all data.
        """


@dataclass(frozen=True)
class Global:
    """Every datum updates every cell."""

    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices | None
    ) -> Floats:
        return analysis.increment(ensemble)


@dataclass(frozen=True)
class Adaptive:
    """The ensemble's own correlations say which data reach which cells and scalars."""

    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices | None
    ) -> Floats:
        return adaptive_increment(analysis, ensemble)


@dataclass(frozen=True, eq=False)
class Regions:
    region: Indices
    """For each cell, its row of `sees`."""
    sees: Mask
    """(region, series)"""

    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices | None
    ) -> Floats:
        if cells is None:
            return analysis.increment(ensemble)
        return regional_increment(analysis, ensemble, self.region[cells], self.sees[:, series])


@dataclass(frozen=True, eq=False)
class Distance:
    """Each datum's gain fades with the distance from the nearest cell of its well."""

    grid: Grid
    scaling: Floats
    """Takes x, y, z to coordinates in which the taper ends at distance 1."""
    sites: tuple[Floats, ...]
    """The points of each well or observed cell, in those coordinates."""
    site_of: Indices
    """For each series, its site; -1 for a field-wide series, which is not tapered."""

    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices | None
    ) -> Floats:
        if cells is None:
            return analysis.increment(ensemble)
        points, sites = self.grid.centres(cells) @ self.scaling, self.site_of[series]
        tapers = ((np.flatnonzero(sites == s), self._taper(s, points)) for s in np.unique(sites))
        return tapered_increment(analysis, ensemble, tapers)

    def _taper(self, site: int, points: Floats) -> Floats:
        if site < 0:
            return np.ones(len(points))
        around, taper = self.sites[site], np.zeros(len(points))
        in_box = (points > around.min(axis=0) - 1) & (points < around.max(axis=0) + 1)
        near = np.flatnonzero(in_box.all(axis=1))
        if near.size:
            taper[near] = gaspari_cohn(cdist(around, points[near]).min(axis=0))
        return taper


def load_localization(
    spec: LocalizationSpec,
    keys: Sequence[str],
    grid: Grid | None,
    simulator: Simulator,
    document: Document,
) -> Localization:
    if grid and spec.kind == "regions":
        return _regions(spec, keys, grid, simulator, document)
    if grid and spec.kind == "distance":
        return _distance(spec, keys, grid, simulator, document)
    return Adaptive() if spec.kind == "adaptive" else Global()


def _distance(
    spec: LocalizationSpec,
    keys: Sequence[str],
    grid: Grid,
    simulator: Simulator,
    document: Document,
) -> Distance:
    wells = dict(simulator.wells)
    for name, box in spec.wells.items():
        with document.at("method", "localization", "wells", name):
            wells[name] = np.flatnonzero(cells_in(box, grid))
    with document.at("method", "localization"):
        places = [_cells_of(key, wells, grid) for key in keys]
    numbers = {cells: n for n, cells in enumerate(dict.fromkeys(filter(None, places)))}
    scaling = _scaling(spec, grid)
    sites = tuple(np.unique(grid.centres(np.array(cells)) @ scaling, axis=0) for cells in numbers)
    return Distance(grid, scaling, sites, np.array([numbers.get(cells, -1) for cells in places]))


def _cells_of(key: str, wells: Mapping[str, Indices], grid: Grid) -> tuple[int, ...]:
    """Where a series is measured; nowhere for one of the field, a group or a region."""
    if cell := cell_of(key):
        if not all(1 <= index <= size for index, size in zip(cell, grid.shape, strict=True)):
            raise InputError(f"the cell of {key} is outside the grid")
        return (int(grid.flat_index(*(np.array(cell) - 1))),)
    if (well := well_of(key)) is None:
        return ()
    if not len(wells.get(well, ())):
        hint = did_you_mean(well, set(wells) - {well})
        remedy = f"; add it, as in wells: {{{well}: {{i: 5, j: 7}}}}"
        raise InputError(f'the position of the well "{well}" is not known{hint or remedy}')
    return tuple(wells[well].tolist())


def _scaling(spec: LocalizationSpec, grid: Grid) -> Floats:
    """(3, 2) for horizontal distances, or (3, 3) with a vertical radius."""
    radii = np.resize(np.asarray(spec.radius), max(2, np.size(spec.radius or 0)))
    along_i, along_j = grid.axes
    across = np.array([-along_i[1], along_i[0]])
    across *= np.copysign(1, across @ along_j)
    cos, sin = np.cos(np.radians(spec.angle)), np.sin(np.radians(spec.angle))
    directions = np.eye(3)
    directions[:2, :2] = [cos * along_i + sin * across, cos * across - sin * along_i]
    return directions[: len(radii)].T / radii


def _regions(
    spec: LocalizationSpec,
    keys: Sequence[str],
    grid: Grid,
    simulator: Simulator,
    document: Document,
) -> Regions:
    """A cell sees the wells of every box it lies in, and all wells when it lies in none.

    An observed cell counts as a well of its own boxes. Field-wide series are seen everywhere.
    """
    wells = [well_of(key) for key in keys]
    with document.at("method", "localization"):
        cells = [_cells_of(key, {}, grid) if cell_of(key) else () for key in keys]
    known = {*simulator.wells, *filter(None, wells)}
    region = np.zeros(grid.active.size, dtype=np.intp)
    sees = [np.ones(len(keys), dtype=bool)]
    for number, box in enumerate(spec.regions):
        with document.at("method", "localization", "regions", number):
            inside = cells_in(box, grid).ravel()
            for pattern in box.wells:
                if not any(matches(well, pattern) for well in known):
                    raise InputError(f'no well "{pattern}"{did_you_mean(pattern, known)}')
        seen = np.array([w is None or any(matches(w, p) for p in box.wells) for w in wells])
        seen &= np.array([not cell or inside[cell[0]] for cell in cells])
        overlapped, part = np.unique(region[inside], return_inverse=True)
        region[inside] = len(sees) + part
        sees += [seen | sees[other] if other else seen for other in overlapped]
    return Regions(region, np.array(sees))
