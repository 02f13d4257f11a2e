"""The figures of a run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from workflows.results import Run

_COLOURS = {"prior": "#999999", "posterior": "#0072B2"}


def curves(run: Run, key: str) -> Figure:
    """Every member's simulation of one series, before and after, with the observations."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    observed = run.observations.sel(key=key).dropna("days")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, (which, colour) in zip(axes, _COLOURS.items(), strict=True):
        responses = getattr(run, which)["responses"].sel(key=key)
        ax.plot(responses.days, responses.values.T, color=colour, alpha=0.5, linewidth=0.7)
        ax.plot(observed.days, observed["value"], ".", color="#D55E00", markersize=3)
        ax.axvline(run.observations.attrs["until"], color="black", linestyle=":")
        ax.set(title=which, xlabel="days")
    axes[0].set_ylabel(f"{key} {observed['unit'].item()}", parse_math=False)
    return figure


def sorted_scores(run: Run) -> Figure:
    """WMSE and R² of the posterior's members, in order of rank."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    ranking = run.ranking()
    for ax, score, label in zip(figure.subplots(1, 2), ("wmse", "r2"), ("WMSE", "R²"), strict=True):
        ax.plot(ranking["rank"], ranking[score], "o-", color=_COLOURS["posterior"])
        ax.set(xlabel="rank", ylabel=label)
    return figure


def maps(run: Run, name: str) -> Figure:
    """A field's mean and standard deviation before and after, on the middle of its widest plane."""
    figure = Figure(figsize=(10, 5), layout="constrained")
    logarithmic = run.case["parameters"][name]["transform"] == "log"
    thinnest = min(("k", "j", "i"), key=lambda axis: run.prior.sizes[axis])
    planes = []
    for group in (run.prior, run.posterior):
        cut = {"member": group.attrs["members"], thinnest: group.sizes[thinnest] // 2}
        values = group[name].isel(cut).values
        planes.append(np.log(values) if logarithmic else values)
    label = f"ln {name}" if logarithmic else name
    statistics: dict[str, tuple[Callable[..., Any], str]] = {
        "mean": (np.mean, "viridis"),
        "standard deviation": (np.std, "magma"),
    }
    for row, (title, (reduce, colours)) in zip(
        figure.subplots(2, 2), statistics.items(), strict=True
    ):
        images = np.array([reduce(plane, axis=0) for plane in planes])
        limits = {"vmin": np.nanmin(images), "vmax": np.nanmax(images)}
        for ax, which, image in zip(row, _COLOURS, images, strict=True):
            shown = ax.imshow(image, cmap=colours, aspect="auto", **limits)
            ax.set_title(f"{which} {title}")
        figure.colorbar(shown, ax=row, label=label)
    return figure
