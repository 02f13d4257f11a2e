"""The files that a finished run leaves beside its store."""

import json

from workflows.report import page
from workflows.results import Run
from workflows.store.durable import write_text
from workflows.store.folder import RunFolder


def write_outputs(run: Run) -> None:
    ranking, report, summary = RunFolder(run.path).outputs
    write_text(ranking, run.ranking().to_csv(index=False, na_rep="NaN", lineterminator="\n"))
    write_text(report, page.render_report(run))
    write_text(summary, json.dumps(run.summary(), indent=2, allow_nan=False) + "\n")
