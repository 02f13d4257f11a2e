"""Arguments that several commands share, and the one way in which commands print."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from workflows.errors import InputError, RunError
from workflows.terminal import printable

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.")]
RunDirectory = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
CaseFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the case's files are, if they have moved.")
]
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


def save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    show(f"Wrote {path.absolute()}")


def show(*lines: object) -> None:
    print(printable("\n".join(map(str, lines))))
