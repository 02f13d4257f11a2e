"""Maps of the fields and of the wells' misfit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from grids.errors import InputError
from grids.geometry import Floats
from simulators.keys import well_of
from workflows.report.fields import (
    Plane,
    accepted_steps,
    gaussian,
    is_logarithmic,
    planes_of,
    quantity,
)
from workflows.report.style import WIDTH, panels, plain
from workflows.results import Run

_MOST_UPDATES = 8
_MOST_NAMES = 25


def maps(
    run: Run,
    name: str,
    *,
    k: int | None = None,
    j: int | None = None,
    i: int | None = None,
    updates: int = _MOST_UPDATES,
) -> Figure:
    """A field's mean and standard deviation through the updates (figures 6.3 and 6.7).

    One of `k`, `j` and `i`, from 1, chooses a layer or a section; at most `updates` are shown.
    """
    if name not in run.prior or run.prior[name].ndim != 4:
        raise InputError(f'the run has no field "{name}"')
    chosen = {axis: n for axis, n in {"k": k, "j": j, "i": i}.items() if n is not None}
    if len(chosen) > 1 or any(not 1 <= n <= run.prior.sizes[axis] for axis, n in chosen.items()):
        raise InputError(f"choose one plane within the grid, not {chosen}")
    planes = [Plane(axis, chosen[axis] - 1) for axis in ("k", "j", "i") if axis in chosen]
    return evolution(run, name, (planes or planes_of(run))[0], accepted_steps(run), max(1, updates))


def evolution(
    run: Run, name: str, plane: Plane, steps: Mapping[int, xr.Dataset], most: int = _MOST_UPDATES
) -> Figure:
    """With at most so many of the steps, evenly chosen. The last of them is the posterior."""
    earlier = list(steps)[:-1]
    shown = np.linspace(0, len(earlier) - 1, min(len(earlier), most - 1)).round().astype(int)
    groups = {f"update {earlier[n]}": steps[earlier[n]] for n in shown}
    return field_maps(run, name, plane, {"prior": run.prior, **groups, "posterior": run.posterior})


def field_maps(run: Run, name: str, plane: Plane, groups: Mapping[str, xr.Dataset]) -> Figure:
    """The mean of each group on one scale, beside the truth, and its spread on another."""
    means, spreads = {}, {}
    for title, group in groups.items():
        values = group[name].isel({plane.axis: plane.index}).values[group.attrs["members"]]
        values = gaussian(run, name, values)
        means[title], spreads[title] = values.mean(axis=0), values.std(axis=0, ddof=1)
    if run.truth is not None and name in run.truth:
        means["truth"] = gaussian(run, name, run.truth[name].isel({plane.axis: plane.index}).values)

    mosaic = _Mosaic.of(run, plane, len(means))
    heights = [mosaic.height(len(tiles)) for tiles in (means, spreads)]
    figure = Figure(figsize=(WIDTH, sum(heights) + 1.3), layout="constrained")
    upper, lower = figure.subplots(2, 1, height_ratios=heights)
    if is_logarithmic(run, name):
        physical = {title: np.exp(tile) for title, tile in means.items()}
        mosaic.draw(upper, physical, f"geometric mean of {name}", "viridis", logarithmic=True)
    else:
        mosaic.draw(upper, means, f"mean of {name}", "viridis")
    mosaic.draw(lower, spreads, f"standard deviation of {quantity(run, name)}", "magma", lowest=0)
    for ax, tiles in ((upper, means), (lower, spreads)):
        mosaic.mark(ax, run, name, len(tiles))
    if upper.get_legend_handles_labels()[0]:
        handles = upper.get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


@dataclass(frozen=True)
class _Mosaic:
    """Several maps of one plane, in a single axes: far quicker to draw than an axes for each.

    A map is one unit wide and `tall` high.
    """

    plane: Plane
    shape: tuple[int, int]
    tall: float
    columns: int

    @classmethod
    def of(cls, run: Run, plane: Plane, tiles: int) -> "_Mosaic":
        assert run.grid is not None
        rows, columns = (run.grid.sizes[axis] for axis in plane.spans)
        cell = dict(zip("ijk", run.grid.attrs["cell"], strict=True))
        tall = rows * cell[plane.spans[0]] / (columns * cell[plane.spans[1]])
        tall = float(np.clip(tall, 0.25, 2)) if plane.axis == "k" else 0.36
        most = 3 if tall < 0.5 else 5 if tall < 1.2 else 8
        return cls(plane, (rows, columns), tall, max(3, math.ceil(tiles / math.ceil(tiles / most))))

    @property
    def _inches(self) -> float:
        return 0.85 * WIDTH / self.columns

    @property
    def _pitch(self) -> float:
        return self.tall + 0.3 / self._inches

    def height(self, tiles: int) -> float:
        return math.ceil(tiles / self.columns) * self._pitch * self._inches

    def _place(self, tile: int, rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """x and y of positions in cells. Depth runs down a section, and j up a layer."""
        down = (rows + 0.5) / self.shape[0]
        down = 1 - down if self.plane.axis == "k" else down
        x = tile % self.columns * 1.05 + (columns + 0.5) / self.shape[1]
        return x, -(tile // self.columns) * self._pitch - down * self.tall

    def draw(
        self,
        ax: Axes,
        tiles: Mapping[str, Floats],
        label: str,
        colours: str,
        logarithmic: bool = False,
        lowest: float | None = None,
    ) -> None:
        pooled = np.array(list(tiles.values()))
        pooled = pooled[np.isfinite(pooled)] if np.isfinite(pooled).any() else np.ones(1)
        low, high = np.percentile(pooled, [0.5, 99.5])
        low = low if lowest is None else lowest
        high = high if high > low else low + (abs(low) or 1)
        scale = {"norm": LogNorm(low, high)} if logarithmic else {"vmin": low, "vmax": high}
        edges = np.array([[0, 0], self.shape]).T - 0.5
        for number, (title, tile) in enumerate(tiles.items()):
            x, y = self._place(number, *edges)
            style: dict[str, Any] = {
                "cmap": colours,
                "origin": "lower",
                "interpolation": "nearest",
                **scale,
            }
            image = ax.imshow(tile, extent=(x[0], x[1], y[0], y[1]), **style)
            ax.text(x[0], y.max() + 0.04 / self._inches, plain(title), fontsize=9, va="bottom")
        bar = ax.figure.colorbar(image, ax=ax, pad=0.015, aspect=12 * self.height(len(tiles)))
        if logarithmic and high / low > 30:
            bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        bar.ax.tick_params(labelsize=8)
        ax.set_title(f"{label[0].upper()}{label[1:]}, {self.plane.title}", fontsize=11, loc="left")
        self._frame(ax, len(tiles))

    def _frame(self, ax: Axes, tiles: int) -> None:
        """Cell numbers along the left and bottom of the last row's first map."""
        corner = (tiles - 1) // self.columns * self.columns
        ends = np.array([[1, 1], self.shape]).T
        x, y = self._place(corner, *(ends - 1.0))
        ax.set_yticks(y, [f"{self.plane.spans[0]}={n}" for n in ends[0]], fontsize=8)
        ax.set_xticks(x, [f"{self.plane.spans[1]}={n}" for n in ends[1]], fontsize=8)
        bottom = -(corner // self.columns) * self._pitch - self.tall
        ax.set(xlim=(0, self.columns * 1.05 - 0.05), ylim=(bottom, 0.25 / self._inches))
        ax.spines[:].set_visible(False)

    def mark(self, ax: Axes, run: Run, name: str, tiles: int) -> None:
        assert run.grid is not None
        shape, layer = run.grid["active"].shape, self.plane.axis == "k"
        wells = [cell for cells in run.grid.attrs["wells"].values() for cell in cells]
        kinds = [
            ("well", wells, "o", layer),
            ("sample", run.grid.attrs["samples"][name], "x", False),
        ]
        for label, cells, marker, through in kinds:
            points = self.plane.locate(np.array(cells, dtype=np.intp), shape, through)
            if len(points):
                x, y = np.hstack([self._place(tile, *points.T) for tile in range(tiles)])
                size = 5 if layer and len(points) < 30 else 2.2
                ax.plot(
                    x, y, marker, ms=size if marker == "o" else 0.8 * size, mfc="white",
                    mec="black" if marker == "o" else "#ff5fa2", mew=0.6, label=label,
                    clip_on=False,
                )  # fmt: skip


def misfit_map(run: Run) -> Figure:
    """Each well's misfit per datum for the median member, before and after, seen from above."""
    wells = placed_wells(run)
    if run.grid is None or not wells:
        raise InputError("no observed well has a known position")
    active = run.grid["active"].values
    plane = planes_of(run)[0]
    points = [np.array(run.grid.attrs["wells"][well]) for well in wells]
    y, x = np.array([plane.locate(c, active.shape, True).mean(axis=0) for c in points]).T + 1
    misfits = [
        run.scores(by="well", ensemble=which)["misfit"].sel(well=wells).median("member").values
        for which in ("prior", "posterior")
    ]
    norm = LogNorm(1, max(10.0, np.nan_to_num(misfits).max()), clip=True)
    figure, axes = panels(2, height=4.2 if plane.axis == "k" else 2.6, sharex=True, sharey=True)
    outline = active.any(axis="kji".index(plane.axis))
    extent = (0.5, outline.shape[1] + 0.5, 0.5, outline.shape[0] + 0.5)
    for ax, title, misfit in zip(axes, ("Before", "After"), misfits, strict=True):
        ax.imshow(
            outline, cmap="Greys", vmin=0, vmax=7, origin="lower", extent=extent, aspect="auto"
        )
        size = 160 if len(wells) <= _MOST_NAMES else 45
        dots = ax.scatter(x, y, size, misfit, norm=norm, cmap="cividis", ec="black", clip_on=False)
        for n in np.argsort(-misfit)[: _MOST_NAMES if len(wells) <= _MOST_NAMES else 8]:
            ax.annotate(
                plain(wells[n]), (x[n], y[n]), (0, 9), fontsize=8, textcoords="offset points",
                ha="center",
            )  # fmt: skip
        ax.set_title(title, fontsize=11)
        ax.set_xlim(extent[0] - 0.04 * extent[1], 1.04 * extent[1])
        ax.set_xlabel(plane.spans[1])
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(8, integer=True))
    axes[0].set_ylabel(plane.spans[0])
    axes[0].yaxis.set_inverted(plane.axis != "k")
    figure.colorbar(dots, ax=axes, label="misfit per datum", format="{x:g}")
    return figure


def placed_wells(run: Run) -> list[str]:
    """The observed wells whose cells are known."""
    cells = run.grid.attrs["wells"] if run.grid is not None else {}
    observed = dict.fromkeys(well_of(str(key)) for key in run.observations.key.values)
    return [well for well in observed if well and cells.get(well)]
