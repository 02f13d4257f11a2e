"""The flags that say how a table is read, for the commands that take process data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workflows.errors import InputError

if TYPE_CHECKING:
    from workflows.inputs.options import TableOptions

Time = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column of times or timestamps.")
]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help='The decimal mark: "." or ",".')]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="A code page, such as cp1251.")]
Missing = Annotated[
    list[str] | None,
    typer.Option(metavar="CODE", help="A number or word for no value. Repeatable."),
]
HeaderLine = Annotated[int | None, typer.Option(metavar="N", help="The line of the column names.")]


@contextmanager
def table_options(**flags: Any) -> Iterator["TableOptions"]:
    """The reader's settings. An error in the block that names a setting names its flag too."""
    from pydantic import ValidationError

    from workflows.inputs.options import TableOptions

    try:
        options = TableOptions(**{k: v for k, v in flags.items() if v is not None and v != []})
    except ValidationError as error:
        first = error.errors()[0]
        why = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{_flag(str(first['loc'][0]))}: {why}") from None
    try:
        yield options
    except InputError as error:
        named = ", ".join(_flag(name) for name in flags if f"`{name}`" in str(error))
        raise InputError(f"{error} (here: {named})" if named else str(error)) from None


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}" + " or --month-first" * (setting == "day_first")
