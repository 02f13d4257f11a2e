"""How well repeated fits recover known parameters: bias, scatter, and the intervals' coverage."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hm.process import Result
from workflows.report.style import COLOURS, OBSERVED, panels
from workflows.studies.findings import Row


class Fit(NamedTuple):
    result: Result
    seconds: float


def timed(
    estimators: Mapping[str, Callable[..., Result]], *arguments: Any, **options: Any
) -> dict[str, Fit]:
    """Each estimator's fit to the same data."""
    fits = {}
    for name, estimator in estimators.items():
        start = time.process_time()
        fits[name] = Fit(estimator(*arguments, **options), time.process_time() - start)
    return fits


@dataclass(frozen=True)
class Recovery:
    truth: Mapping[str, float]
    fits: Sequence[Fit]

    def of(self, name: str) -> pd.DataFrame:
        """A row of the parameter's summary for each fit that converged."""
        rows = [summary.loc[name] for summary in self._summaries]
        return pd.DataFrame(rows, columns=["estimate", "std", "lower", "upper"], dtype=float)

    def coverage(self, name: str) -> float:
        """The percentage of all fits whose 95% interval is finite and holds the truth."""
        table, true = self.of(name), self.truth[name]
        holds = (table["lower"] <= true) & (true <= table["upper"]) & np.isfinite(table["std"])
        return 100 * float(holds.sum()) / len(self.fits)

    def totals(self, method: str) -> list[Row]:
        seconds = float(np.median([fit.seconds for fit in self.fits]))
        return [
            Row(f"{method}: fits that converged", len(self._summaries)),
            Row(f"{method}: CPU seconds a fit, median", seconds, digits=2),
        ]

    def rows(self, method: str, source_std: Mapping[str, float]) -> list[Row]:
        rows = self.totals(method)
        for name, true in self.truth.items():
            table, label = self.of(name), f"{method}: {name}"
            bias = 100 * (table["estimate"].median() / true - 1)
            rows += [
                Row(f"{label}, bias in %", float(bias), digits=2),
                Row(f"{label}, scatter", float(table["estimate"].std())),
                Row(f"{label}, reported std", float(table["std"].median()), source_std.get(name)),
                Row(f"{label}, coverage in %", round(self.coverage(name))),
            ]
        return rows

    @cached_property
    def _summaries(self) -> list[pd.DataFrame]:
        return [fit.result.summary() for fit in self.fits if fit.result.converged]


def histograms(methods: Mapping[str, Recovery], truth: Mapping[str, float]) -> Figure:
    """A row for each method, and a column for each parameter."""
    figure, axes = panels(
        len(truth), 0.5 + 1.6 * len(methods), len(methods), sharex="col", sharey=True
    )
    grid = axes.reshape(len(methods), -1)
    for column, (name, true) in zip(grid.T, truth.items(), strict=True):
        estimates = [recovery.of(name)["estimate"] for recovery in methods.values()]
        edges = np.histogram_bin_edges(np.hstack(estimates), 16)
        for ax, values in zip(column, estimates, strict=True):
            ax.hist(values, edges, color=COLOURS["posterior"], edgecolor="white", lw=0.3)
            ax.axvline(true, color=OBSERVED, lw=1.2)
            ax.xaxis.set_major_locator(MaxNLocator(3))
            ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        column[-1].set_xlabel(name)
    for ax, method in zip(grid[:, 0], methods, strict=True):
        ax.set_ylabel(method)
    figure.suptitle("Number of fits at each estimate; the line is the true value", fontsize=11)
    return figure
