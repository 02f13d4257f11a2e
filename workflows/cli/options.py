"""Arguments that several commands share, and the one way in which commands print."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from workflows.errors import RunError
from workflows.terminal import printable

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.")]
RunDirectory = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replace an entry of the case, as in method.use=all. VALUE is YAML. May be repeated.",
    ),
]


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise RunError("interrupted; the same command resumes the work") from None


def show(*lines: object) -> None:
    print(printable("\n".join(map(str, lines))))
