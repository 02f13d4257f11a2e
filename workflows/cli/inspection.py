"""The command that shows how a file is read."""

from pathlib import Path
from typing import Annotated

import typer


def inspect(
    file: Annotated[Path, typer.Argument(help="A history table, or a simulator's results.")],
    start: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The date of day 0; by default the file's first date."),
    ] = None,
) -> None:
    """Print a file as it is read: key, days, date, value, error."""
    from workflows.inputs.listing import print_file

    print_file(file, start)
