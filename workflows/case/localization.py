"""Ties the localization schemes of `hm` to a case's wells and cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats, Grid, Indices, Mask
from hm.analysis import Analysis
from hm.localization import regional_increment
from simulators.keys import well_of
from simulators.protocol import Simulator
from workflows.case.boxes import cells_in
from workflows.case.document import Document
from workflows.case.observations import matches
from workflows.case.schema import LocalizationSpec


class Localization(Protocol):
    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices
    ) -> Floats:
        """The change of a (member, cell) block. `series` indexes each datum's key."""


@dataclass(frozen=True)
class Global:
    """Every datum updates every cell."""

    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices
    ) -> Floats:
        return analysis.increment(ensemble)


@dataclass(frozen=True, eq=False)
class Regions:
    region: Indices
    """For each cell, its row of `sees`."""
    sees: Mask
    """(region, series)"""

    def increment(
        self, analysis: Analysis, series: Indices, ensemble: Floats, cells: Indices
    ) -> Floats:
        return regional_increment(analysis, ensemble, self.region[cells], self.sees[:, series])


def load_localization(
    spec: LocalizationSpec,
    keys: Sequence[str],
    grid: Grid,
    simulator: Simulator,
    document: Document,
) -> Localization:
    if spec.kind == "regions":
        return _regions(spec, keys, grid, simulator, document)
    return Global()


def _regions(
    spec: LocalizationSpec,
    keys: Sequence[str],
    grid: Grid,
    simulator: Simulator,
    document: Document,
) -> Regions:
    """A cell sees the wells of every box it lies in, and all wells when it lies in none.

    Series that belong to no well are seen everywhere.
    """
    wells = [well_of(key) for key in keys]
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
        overlapped, part = np.unique(region[inside], return_inverse=True)
        region[inside] = len(sees) + part
        sees += [seen | sees[other] if other else seen for other in overlapped]
    return Regions(region, np.array(sees))
