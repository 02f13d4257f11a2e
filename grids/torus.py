"""Fourier transforms between a box of cells and the periodic grid that surrounds it.

The torus can be many times larger than the box. Fields are therefore transformed a slab of
i-frequencies at a time and cropped after each axis, so that none is ever held on the whole torus.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from grids.geometry import Floats, Indices

Waves = NDArray[np.complex128]
Amplitude = NDArray[np.float32]
"""The root of a spectrum, shaped (mi/2 + 1, mk, mj) so that a slab is contiguous."""

_CACHED_CELLS = 2**15


@dataclass(frozen=True)
class Torus:
    """A box of cells and the periodic grid around it, both as (k, j, i) sizes."""

    box: tuple[int, ...]
    size: tuple[int, ...]

    def slabs(self) -> Iterator[slice]:
        """Runs of i-frequencies."""
        mk, mj, mi = self.size
        return blocks(mi // 2 + 1, mk * mj)

    def noise(self, slab: slice, fields: int, rng: np.random.Generator) -> Waves:
        """(field, slab, mk, mj): a slab of the transform of independent white noises."""
        mk, mj, mi = self.size
        frequency = np.arange(slab.start, slab.stop)
        waves = rng.standard_normal((fields, frequency.size, mk, 2 * mj)).view(np.complex128)
        # Where a frequency is its own mirror image, only the real part survives the inverse.
        power = np.where(2 * frequency % mi == 0, 1.0, 0.5) * prod(self.size)
        waves *= np.sqrt(power)[:, None, None]
        return waves

    def forward(self, values: Floats) -> Callable[[slice], Waves]:
        """The transform, slab by slab, of (field, *box) values that are zero outside the box."""
        mk, mj, mi = self.size
        rows = np.moveaxis(fft.rfft(values, mi), -1, 1)
        return lambda slab: fft.fft(fft.fft(rows[:, slab], mk, axis=2), mj, overwrite_x=True)

    def inverse(self, waves: Callable[[slice], Waves], fields: int) -> Floats:
        """(field, *box): the values whose transform is given slab by slab."""
        return self._inverse(waves, fields, np.arange(self.box[1]))

    def overlap(self, first: Amplitude, second: Amplitude) -> float:
        """The covariance, in one cell, of one noise under two filters."""
        sums = np.einsum("ikj,ikj->i", first, second, dtype=np.float64)
        return float(sums[fold(self.size[2])].sum() / prod(self.size))

    def covariance(self, first: Amplitude, second: Amplitude) -> Floats:
        """(nk, 2 nj - 1, ni): the covariance of one noise under two filters, by lag.

        The j lags run from 1 - nj. Other lags follow, as it is even in k and in (j, i) together.
        """
        lags = np.arange(1 - self.box[1], self.box[1])
        return self._inverse(lambda s: first[None, s].astype(complex) * second[s], 1, lags)[0]

    def _inverse(self, waves: Callable[[slice], Waves], fields: int, j: Indices) -> Floats:
        (nk, _, ni), mi = self.box, self.size[2]
        shape = (fields, nk, j.size)
        rows = np.empty((*shape, mi // 2 + 1), dtype=np.complex128)
        for slab in self.slabs():
            layers = fft.ifft(waves(slab), axis=2, overwrite_x=True)[:, :, :nk]
            rows[..., slab] = np.moveaxis(fft.ifft(layers)[..., j], 1, -1)
        values = np.empty((prod(shape), ni))
        for block in blocks(len(values), mi):
            values[block] = fft.irfft(rows.reshape(len(values), -1)[block], mi)[:, :ni]
        return values.reshape(*shape, ni)


def blocks(count: int, width: int) -> Iterator[slice]:
    """Runs of `count` rows of `width` cells, each small enough for a processor's cache."""
    step = max(1, _CACHED_CELLS // width)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def fold(size: int) -> Indices:
    """Each position's distance from the origin around a circle."""
    return np.minimum(np.arange(size), size - np.arange(size))
