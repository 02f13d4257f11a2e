"""The prior's speed beside gstools' default generator, and its memory on five million cells."""

import resource
import sys
from time import perf_counter

import gstools
import numpy as np
from threadpoolctl import threadpool_limits

from grids import Field, Grid, HardData, Prior, Variogram, Zone

CELL = (25.0, 25.0, 2.0)
MEMBERS = 100


def cored_prior(shape: tuple[int, int, int], ranges: tuple[float, float, float]) -> Prior:
    """A spherical field with ten wells that are cored in every layer."""
    grid, rng = Grid.regular(shape, CELL), np.random.default_rng(0)
    ni, nj, nk = shape
    cells = (rng.choice(ni * nj, 10, replace=False) + ni * nj * np.arange(nk)[:, None]).ravel()
    cores = HardData(
        cells, rng.standard_normal(cells.size), np.zeros(cells.size), tuple(map(str, cells))
    )
    zone = Zone(grid.active, 0.0, Variogram("spherical", 1.0, ranges, angle=30))
    return Prior(grid, {"PERMX": Field((zone,), cores)})


def speed() -> None:
    shape, ranges = (100, 100, 10), (1000.0, 500.0, 6.0)
    rng = np.random.default_rng(1)
    start = perf_counter()
    prior = cored_prior(shape, ranges)
    for _ in range(MEMBERS):
        prior.draw(rng)
    ours = (perf_counter() - start) / MEMBERS

    generator = gstools.SRF(gstools.Spherical(dim=3, len_scale=ranges, angles=np.radians(30)))
    axes = [np.arange(cells) * size for cells, size in zip(shape, CELL, strict=True)]
    start = perf_counter()
    generator.structured(axes, seed=1)
    theirs = perf_counter() - start
    print(f"100,000 cells: {ours:.4f} s per conditioned field, set-up included")
    print(f"gstools, unconditioned: {theirs:.2f} s; ratio {theirs / ours:.0f}")


def memory() -> None:
    rng = np.random.default_rng(1)
    prior = cored_prior((250, 200, 100), (6000.0, 4000.0, 150.0))
    for label in ("first", "next"):
        start = perf_counter()
        prior.draw(rng)
        print(f"5,000,000 cells: {label} field in {perf_counter() - start:.1f} s")
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB")


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
        memory()
