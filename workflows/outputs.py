"""The files that a finished run leaves beside its store."""

import json

from workflows.report.page import render_report
from workflows.results import Run
from workflows.store.durable import write_text
from workflows.store.folder import RunFolder


def write_outputs(run: Run) -> None:
    ranking, report, summary = RunFolder(run.path).outputs
    write_text(ranking, run.ranking().to_csv(index=False, na_rep="NaN", lineterminator="\n"))
    write_text(report, render_report(run))
    write_text(summary, json.dumps(run.summary(), indent=2, allow_nan=False) + "\n")
