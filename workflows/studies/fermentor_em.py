"""EM estimation of a fermentor's two yields, with each nonlinear smoother."""

from functools import partial
from time import process_time
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from hm.arrays import Floats
from hm.process import Result, Unknown, em
from simulators.plants.fermentor import START, YIELDS
from workflows.report.style import COLOURS, SECOND, panels
from workflows.studies.fermentor import NOTE, PLANT, experiment
from workflows.studies.findings import Findings, Row
from workflows.studies.monte_carlo import repeated

_HOURS: dict[Literal["extended", "unscented", "particle"], float] = {
    "extended": 2.5,
    "unscented": 2.5,
    "particle": 12,
}
_MODEL = PLANT.with_values(
    **{name: Unknown(value, std=0.1) for name, value in START.items()},
    **dict.fromkeys(YIELDS, Unknown(1.0, lower=0)),
)


def run(seed: int, repeats: int = 0, samples: int = 2000, iterations: int = 100) -> Findings:
    """`repeats` adds unscented fits of that many other records, to show their scatter."""
    rng = np.random.default_rng(seed)
    data = experiment(PLANT, samples, rng)
    rows = []
    results: dict[str, Result] = {}
    for smoother, hours in _HOURS.items():
        began = process_time()
        result = em(_MODEL, data, smoother=smoother, iterations=iterations, tolerance=0, rng=rng)
        seconds, results[smoother] = process_time() - began, result
        for name, true in YIELDS.items():
            rows.append(Row(f"{smoother}: {name}", result.parameters[name], f"{true} (true)", 4))
            rows.append(Row("  its standard error", float(result.std(name)), digits=2))
        rows.append(Row(f"{smoother}: CPU seconds", seconds, f"{hours * 3600:,.0f}"))
    if repeats:
        fits = np.array(repeated(partial(_refit, samples), seed + 1, repeats))
        for (name, true), found in zip(YIELDS.items(), fits.T, strict=True):
            rows += [
                Row(f"{repeats} records: mean {name}", found.mean(), f"{true} (true)", 4),
                Row("  standard deviation", found.std(ddof=1), digits=2),
                Row("  records within 5%", int((abs(found / true - 1) < 0.05).sum())),
            ]
    return Findings(
        "Chitralekha, PhD thesis, section 5.4.1",
        rows,
        {"iterations": _plot(results), "states": results["unscented"].plot(list(START), data)},
        [
            f"{iterations} iterations from [1, 1] on {samples:,} samples, with 100 particles. The "
            "thesis's times are for MATLAB on a 2.13 GHz Core 2.",
            NOTE,
        ],
    )


def _refit(samples: int, rng: np.random.Generator) -> Floats:
    return em(_MODEL, experiment(PLANT, samples, rng), tolerance=1e-3)["parameters"].values


def _plot(results: dict[str, Result]) -> Figure:
    figure, axes = panels(len(results), 3.4, sharey=True)
    for ax, (smoother, result) in zip(axes, results.items(), strict=True):
        ax.axhspan(0.95, 1.05, color="0.92", label="within 5%")
        for (name, true), colour in zip(
            YIELDS.items(), (COLOURS["posterior"], SECOND), strict=True
        ):
            ax.plot(result["history"].sel(parameter=name) / true, color=colour, label=name)
        ax.set(title=f"{smoother} smoother", xlabel="iteration")
    axes[0].set_ylabel("estimate / true value")
    axes[0].legend(frameon=False, loc="lower right")
    return figure
