"""A structured grid with inactive cells.

Arrays over the grid are shaped (k, j, i), so that flattening one gives the order of a deck.
Indices are 0-based here; the case file's 1-based ones are converted where it is read.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Grid:
    """Which cells exist, and how large they are."""

    active: Mask
    """(k, j, i)"""
    cell: tuple[float, float, float]
    """The average size of a cell along i, j and k."""

    @classmethod
    def regular(cls, shape: tuple[int, int, int], cell: tuple[float, float, float]) -> Self:
        """A box of equal, active cells. `shape` is (ni, nj, nk), as in a deck."""
        return cls(np.ones(shape[::-1], dtype=bool), cell)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along i, j and k. Arrays have the reverse, `active.shape`."""
        nk, nj, ni = self.active.shape
        return ni, nj, nk

    def flat_index(self, i: Indices, j: Indices, k: Indices) -> Indices:
        """The position of cells in a flattened (k, j, i) array."""
        return np.asarray(np.ravel_multi_index((k, j, i), self.active.shape))

    def centres(self, cells: Indices) -> Floats:
        """(cell, 3): x, y and depth of cells given by flat index, from the first cell's corner."""
        k, j, i = np.unravel_index(cells, self.active.shape)
        return (np.stack([i, j, k], axis=-1) + 0.5) * self.cell
