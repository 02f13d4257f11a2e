"""The commands that check and run a case."""

from pathlib import Path
from typing import Annotated

import typer

from workflows.cli.options import CaseFile, Overrides, RunDirectory, show
from workflows.errors import RunError
from workflows.terminal import columns, figure

_TOP = 5


def demo(
    name: Annotated[str, typer.Argument(help="The example to run.")] = "section",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to put it; by default resmatch-demo-NAME."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write an example case and run it.

    It is a twin experiment: the history comes from a generated truth.
    """
    from workflows.demos import write_demo

    out = out or Path(f"resmatch-demo-{name}")
    case = write_demo(name, out)
    show(f"The example is in {case}")
    run(case, out, overrides)


def check(case: CaseFile, overrides: Overrides = None) -> None:
    """Validate a case without simulating."""
    from workflows.case.problem import load_problem

    problem = load_problem(case, overrides or ())
    show(problem.outline(), *problem.notes, "No problems found.")


def run(
    case: CaseFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run's folder.")],
    overrides: Overrides = None,
) -> None:
    """History-match a case. Run again, it resumes."""
    from workflows import match

    try:
        finished = match.run(case, out, overrides=overrides or ())
    except KeyboardInterrupt:
        raise RunError("interrupted; the same command resumes the run") from None
    summary, best = finished.summary(), finished.ranking().head(_TOP)
    scores = {"R²": "r2_median", "WMSE": "wmse_median", "misfit": "misfit_median"}
    medians = [
        [which, *(figure(summary[which][key]) for key in scores.values())]
        for which in ("prior", "posterior")
    ]
    ranks = [[r.rank, r.member, figure(r.wmse), figure(r.r2)] for r in best.itertuples()]
    show("", columns([["median", *scores], *medians]))
    show("", columns([["rank", "member", "WMSE", "R²"], *ranks]), "")
    if summary["failed"]:
        show(f"Failed members: {', '.join(map(str, summary['failed']))}")
    show(f"Report: {out.absolute() / 'report.html'}")


def status(folder: RunDirectory) -> None:
    """Show a run's progress, and which members failed and why."""
    from workflows.status import status_lines

    show(*status_lines(folder))
