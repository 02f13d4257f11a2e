"""The files that a finished run leaves beside its store. All follow from the store alone."""

import json
from pathlib import Path

from workflows.results import Run
from workflows.store.durable import write_bytes, write_text
from workflows.store.folder import RunFolder
from workflows.terminal import as_csv


def write_outputs(run: Run, every_series: bool = False) -> None:
    """The summary comes last, so that it marks the others as whole."""
    folder = RunFolder(run.path)
    ranking, report, summary = folder.outputs
    write_text(ranking, as_csv(run.ranking()))
    for name, forecast in run.forecasts.items():
        folder.forecasts.mkdir(exist_ok=True)
        write_text(folder.forecasts / f"{name}.csv", as_csv(forecast.table()))
    write_report(run, report, every_series)
    write_text(summary, json.dumps(run.summary(), indent=2, allow_nan=False) + "\n")


def write_report(run: Run, path: Path, every_series: bool) -> None:
    # matplotlib is slow to import, and most commands do without it.
    from workflows.report import html, page, series

    gallery = html.Gallery()
    write_text(path, page.render_report(run, gallery))
    if every_series:
        drawn = set(gallery.titles)
        for key in map(str, run.posterior.key.values):
            if f"curves {key}" not in drawn:
                gallery.add(f"curves {key}", series.curves(run, key))
    figures = RunFolder(run.path).figures
    figures.mkdir(exist_ok=True)
    for name, content in gallery.files.items():
        write_bytes(figures / name, content)
