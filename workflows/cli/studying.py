"""The command that reproduces published experiments."""

from pathlib import Path
from typing import Annotated

import typer

from workflows import studies
from workflows.cli.options import save, show
from workflows.terminal import columns


def study(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Leave it out to list the studies.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the plots. [default: runs/NAME]")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the random numbers.")] = 1,
    full: Annotated[
        bool, typer.Option("--full", help="As many Monte Carlo repeats as the source made.")
    ] = False,
    repeats: Annotated[
        int | None, typer.Option(min=2, max=100_000, help="The number of Monte Carlo repeats.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A record, in place of simulated data.")
    ] = None,
) -> None:
    """Reproduce a published experiment, and compare the figures."""
    if name is None:
        show(columns(studies.STUDIES.items(), left=(0, 1)))
        return
    from workflows.report.style import png

    options = {"full": full, "repeats": repeats, "data": data}
    findings = studies.study(name, seed, **{key: value for key, value in options.items() if value})
    show(findings, "")
    folder = out or Path("runs", name)
    folder.mkdir(parents=True, exist_ok=True)
    for stem, plot in findings.figures.items():
        save(folder / f"{stem}.png", png(plot))
