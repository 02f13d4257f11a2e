"""The command that shows how a file is read."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workflows.errors import InputError
from workflows.terminal import printable

if TYPE_CHECKING:
    from workflows.inputs.history import History


def _text(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A table, an ERT file, results, a deck, or a case file.")
    ],
    start: Annotated[
        str | None, _text("DATE", "The date of day 0; by default the file's first date.")
    ] = None,
    decimal: Annotated[str | None, _text("MARK", 'The decimal mark: "." or ",".')] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    sheet: Annotated[str | None, _text("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _text("NAME", "A code page, such as cp1251.")] = None,
    missing: Annotated[
        list[str] | None, _text("CODE", "A number or word for no value. Repeatable.")
    ] = None,
    header_line: Annotated[int | None, _text("N", "The line of the column names.")] = None,
    time: Annotated[str | None, _text("COLUMN", "The column of days or dates.")] = None,
    well: Annotated[str | None, _text("COLUMN", "The column of well names.")] = None,
    columns: Annotated[
        list[str] | None, _text("NAME=KEY", "Use a column as a key. Repeatable.", "--column")
    ] = None,
    dated: Annotated[
        str | None, _text("start|end", "Which end of its period a volume's date is.")
    ] = None,
    shut_in: Annotated[
        str | None, _text("NAME", "Leave a well out where this column or vector is 0.")
    ] = None,
) -> None:
    """Print a history as it is read: key, days, date, value, error. Notes go to stderr."""
    from workflows.inputs.listing import describe_units, write_history

    settings = {
        "decimal": decimal,
        "day_first": day_first,
        "sheet": sheet,
        "encoding": encoding,
        "missing": missing or None,
        "header_line": header_line,
        "time": time,
        "well": well,
        "columns": dict(pair.rpartition("=")[::2] for pair in columns or ()) or None,
        "dated": dated,
        "shut_in": shut_in,
    }
    history = _read(file, start, {name: v for name, v in settings.items() if v is not None})
    for note in (*history.notes, *describe_units(history)):
        print(f"note: {printable(note)}", file=sys.stderr)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        write_history(history, sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _read(file: Path, start: str | None, settings: dict[str, Any]) -> "History":
    from pydantic import ValidationError

    from workflows.case.moments import parse_date
    from workflows.inputs.history import Surroundings
    from workflows.inputs.options import HistoryOptions
    from workflows.inputs.sources import read_history

    if file.suffix.lower() in (".yaml", ".yml"):
        from workflows.case.problem import load_history

        if start or settings:
            raise InputError("a case says how its history is read; leave the options out")
        return load_history(file)
    try:
        options = HistoryOptions(**settings)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        why = "write NAME=KEY" if name == "columns" else first["msg"].removeprefix("Value error, ")
        raise InputError(f"{_flag(name)}: {why}") from None
    around = Surroundings(parse_date(start) if start else None, alone=True)
    try:
        return read_history(file, options, around)
    except InputError as error:
        known = HistoryOptions.model_fields.keys() - {"wells", "units"}
        flags = [_flag(name) for name in ("start", *sorted(known)) if f"`{name}`" in str(error)]
        raise InputError(f"{error} (here: {', '.join(flags)})" if flags else str(error)) from None


def _flag(setting: str) -> str:
    special = {"day_first": "--day-first or --month-first", "columns": "--column"}
    return special.get(setting, f"--{setting.replace('_', '-')}")
