"""Circulant embedding: a stationary covariance on a box, as the corner of one on a torus.

On a torus of M cells the covariance matrix is diagonal in the Fourier basis, and its eigenvalues
S are the transform of the covariance at each lag. White noise filtered by the amplitude √S has
that covariance, at a cost of O(M log M).

Lags longer than the box are never seen, but they decide whether S ≥ 0. The torus grows until
clipping S at zero hardly changes the lags that are seen. If it reaches its size limit first, S is
fitted to those lags alone: min ‖F⁻¹S - C‖² over S ≥ 0, by accelerated projected gradients.

A covariance is even in k, and in (j, i) together, so S is real and a quarter of it is kept:
(mk/2 + 1, mj, mi/2 + 1). Fields are transformed a slab of i-frequencies at a time and cropped
after each axis, so a draw never holds a whole torus.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from grids.geometry import Floats, Grid, Indices
from grids.variogram import Variogram

Waves = NDArray[np.complex128]
Amplitude = NDArray[np.float32]
"""√S, shaped (mi/2 + 1, mk, mj) so that a slab is contiguous."""

_TOLERANCE = 0.005
"""The covariance error sought, as a share of the variogram's largest value within the box."""
_NOTABLE_ERROR = 0.02
_LARGEST_PADDED = 2**21
"""A torus beyond this many cells is at most twice the box along each axis."""
_FIT_STEPS = 60
_FIT_WORK = 2**28
_SLAB = 2**16


@dataclass(frozen=True)
class Torus:
    """A box of cells and the periodic grid around it, both as (k, j, i) sizes."""

    box: tuple[int, ...]
    size: tuple[int, ...]

    def slabs(self) -> Iterator[slice]:
        """Runs of i-frequencies that fit in a processor's cache."""
        mk, mj, mi = self.size
        step, count = max(1, _SLAB // (mk * mj)), mi // 2 + 1
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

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
        nk, nj, ni = self.box
        rows = np.empty((fields, nk, nj, self.size[2] // 2 + 1), dtype=np.complex128)
        for slab in self.slabs():
            columns = fft.ifft(waves(slab), overwrite_x=True)[..., :nj]
            rows[..., slab] = np.moveaxis(fft.ifft(columns, axis=2)[:, :, :nk], 1, -1)
        return np.asarray(fft.irfft(rows, self.size[2])[..., :ni])

    def overlap(self, first: Amplitude, second: Amplitude) -> float:
        """The covariance, in one cell, of one noise under two filters."""
        sums = np.einsum("ikj,ikj->i", first, second, dtype=np.float64)
        return float(sums[_fold(self.size[2])].sum() / prod(self.size))

    def covariance(
        self, first: Amplitude, second: Amplitude
    ) -> Callable[[Indices, Indices], Floats]:
        """The covariance matrix of one noise under two filters, between two (3, cell) lists."""
        nk, nj, ni = self.box
        lags = Torus((nk, self.size[1], ni), self.size)
        table = lags.inverse(lambda s: first[None, s].astype(np.complex128) * second[s], 1)[0]

        def between(these: Indices, those: Indices) -> Floats:
            k, j, i = these[:, :, None] - those[:, None, :]
            return np.asarray(table[np.abs(k), np.where(i < 0, -j, j), np.abs(i)])

        return between


def dimension(grid: Grid) -> int:
    """The number of axes that have more than one cell, or 1 for a single cell."""
    return max(1, sum(cells > 1 for cells in grid.shape))


def embed(
    variograms: Sequence[Variogram], box: tuple[int, ...], grid: Grid
) -> tuple[Torus, list[Amplitude]]:
    """One torus for several variograms of unit sill, and the amplitude of each on it."""
    reach = np.max([variogram.reach(dimension(grid)) for variogram in variograms], axis=0)
    *smaller, largest = _tori(box, (reach / grid.cell)[::-1])
    for torus in smaller:
        fits = [_fit(variogram, torus, grid, steps=0) for variogram in variograms]
        if all(error <= _TOLERANCE for _, error in fits):
            return torus, [amplitude for amplitude, _ in fits]
    steps = min(_FIT_STEPS, _FIT_WORK // prod(largest.size))
    return largest, [_fit(variogram, largest, grid, steps)[0] for variogram in variograms]


def _tori(box: tuple[int, ...], reach: Floats) -> list[Torus]:
    """Ever larger tori, up to the size limit or to where nothing wraps around."""
    gaps = np.array(box) - 1
    tori: list[Torus] = []
    for boxes in 1.25 ** np.arange(20):
        margin = np.floor(np.minimum(reach, boxes * gaps))
        least = np.maximum(gaps + margin, 2 * margin) + 1
        size = tuple(
            1 if cells == 1 else 2 * fft.next_fast_len(int(np.ceil(cells / 2)), real=True)
            for cells in least
        )
        if tori and prod(size) > _LARGEST_PADDED:
            break
        if not tori or prod(size) > 1.3 * prod(tori[-1].size) or (margin == reach // 1).all():
            tori.append(Torus(box, size))
        if (margin == reach // 1).all():
            break
    return tori


def _fit(variogram: Variogram, torus: Torus, grid: Grid, steps: int) -> tuple[Amplitude, float]:
    """The amplitude after up to `steps` steps, and its error on the scale of _TOLERANCE."""
    spectrum, target = _spectrum(variogram, torus, grid)
    scale = max(1 - float(target.min()), 1e-3)
    # Clipping adds variance, which is taken back in proportion.
    np.maximum(spectrum, 0, out=spectrum)
    spectrum /= spectrum.mean(axis=1)[np.ix_(*map(_fold, torus.size[::2]))].mean()
    error = _misfit(spectrum, target, torus)[1]
    ahead = spectrum
    for step in range(steps if error > _TOLERANCE * scale else 0):
        improved = np.maximum(ahead - _misfit(ahead, target, torus)[0], 0)
        spectrum, ahead = improved, improved + step / (step + 3) * (improved - spectrum)
    if ahead is not spectrum:
        error = _misfit(spectrum, target, torus)[1]
    if steps and error > _NOTABLE_ERROR:
        logging.getLogger(__name__).warning(
            "the %s range %s is long for this grid: covariances are off by up to %.0f%% of the sill",
            variogram.model,
            list(variogram.range),
            100 * error,
        )
    amplitude = np.sqrt(spectrum).astype(np.float32).transpose(2, 0, 1)
    return amplitude.take(_fold(torus.size[0]), axis=1), error / scale


def _spectrum(variogram: Variogram, torus: Torus, grid: Grid) -> tuple[Floats, NDArray[np.float32]]:
    """S before clipping, and the covariance at the lags within the box: (nk, 2 nj - 1, ni)."""
    (nk, nj, ni), (mk, mj, mi) = torus.box, torus.size

    def layer(k: int, j: Floats, i: Floats) -> Iterator[Floats]:
        dx, dy, dz = grid.cell
        for rows in np.array_split(j, min(j.size, 1 + j.size * i.size // _SLAB)):
            yield variogram.covariance(
                i * dx, rows[:, None] * dy, np.array(k * dz), dimension(grid)
            )

    layers = np.empty((mk // 2 + 1, mj, mi // 2 + 1))
    for k in range(len(layers)):
        blocks = layer(k, fft.fftfreq(mj, 1 / mj), fft.fftfreq(mi, 1 / mi))
        rows = np.concatenate([fft.rfft(block) for block in blocks])
        layers[k] = fft.fft(rows, axis=0, overwrite_x=True).real
    target = np.empty((nk, 2 * nj - 1, ni), dtype=np.float32)
    for k in range(nk):
        target[k] = np.concatenate(list(layer(k, np.arange(1.0 - nj, nj), np.arange(float(ni)))))
    return _along_k(fft.dct, layers), target


def _misfit(spectrum: Floats, target: NDArray[np.float32], torus: Torus) -> tuple[Floats, float]:
    """The gradient in S of the squared covariance error within the box, and the largest error."""
    (nk, nj, ni), (mk, mj, mi) = torus.box, torus.size
    layers = _along_k(fft.idct, spectrum)
    gradient, largest = np.zeros_like(spectrum), 0.0
    rows = np.arange(1 - nj, nj)
    for k, fold in enumerate(_fold(mk)[:nk]):
        lags = fft.irfft(fft.ifft(layers[fold], axis=0), mi)
        error = lags[rows, :ni] - target[k]
        largest = max(largest, float(np.abs(error).max()))
        # The lags with i < 0 mirror those with i > 0, and taking the real part averages the two.
        error[:, 1 : (mi + 1) // 2] *= 2
        lags[:] = 0
        lags[rows, :ni] = error
        lags[:, mi // 2 + 1 :] = 0
        gradient[fold] = fft.fft(fft.rfft(lags), axis=0, overwrite_x=True).real
    return _along_k(fft.dct, gradient), largest


def _along_k(transform: Callable[..., Floats], layers: Floats) -> Floats:
    """The Fourier transform of an even sequence is the type-I cosine transform of its half."""
    return transform(layers, type=1, axis=0) if len(layers) > 1 else layers


def _fold(size: int) -> Indices:
    """Each position's distance from the origin around a circle."""
    return np.minimum(np.arange(size), size - np.arange(size))
