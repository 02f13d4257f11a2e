"""The command that diagnoses valve stiction."""

import json
import math
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workflows.cli import table_flags as flags
from workflows.cli.options import save, show
from workflows.errors import InputError
from workflows.terminal import printable

if TYPE_CHECKING:
    from hm.process.stiction import ProcessModel
    from workflows.process.valves.verdicts import Verdict

_PLOTS = Path("runs", "valves")


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def stiction(
    context: typer.Context,
    path: Annotated[
        Path, typer.Argument(metavar="FILE|FOLDER", help="A table with OP and PV, or many.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")] = False,
    out: Annotated[
        Path | None, _option("DIR", f"For the plots. [default: {_PLOTS}; none with --json]")
    ] = None,
    op: Annotated[str | None, _option("COLUMN", "The controller's output.")] = None,
    pv: Annotated[str | None, _option("COLUMN", "The process value.")] = None,
    sp: Annotated[str | None, _option("COLUMN", "The set point.")] = None,
    mode: Annotated[str | None, _option("COLUMN", "The controller's mode.")] = None,
    manual: Annotated[
        list[str] | None, _option("CODE", "A mode that is manual. Repeatable. [default: 0, MAN...]")
    ] = None,
    op_range: Annotated[
        tuple[float, float] | None, _option("SHUT OPEN", "OP's span, if it is not in percent.")
    ] = None,
    gain: Annotated[
        float | None, _option("K", "Process gain, PV per % of travel. [default: from the data]")
    ] = None,
    time_constant: Annotated[
        float | None, _option("SECONDS", "With --gain. For an integrator, inf.")
    ] = None,
    dead_time: Annotated[float | None, _option("SECONDS", "With --gain. [default: 0]")] = None,
    time: flags.Time = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    missing: flags.Missing = None,
    header_line: flags.HeaderLine = None,
) -> None:
    """Tell whether a control loop's valve sticks, and by how much.

    Given a folder, or a table of several loops, it ranks them.
    """
    from workflows.inputs.options import TableOptions
    from workflows.process.valves import verdicts
    from workflows.process.valves.loops import Layout

    model = _model(gain, time_constant, dead_time)
    if op_range and not 1e-9 < abs(op_range[1] - op_range[0]) < math.inf:
        raise InputError("--op-range takes two different numbers, such as 4 20")
    if model and path.is_dir():
        raise InputError("a process model describes one loop; give a file, or leave out --gain")
    columns = {"op": op, "pv": pv, "sp": sp, "mode": mode}
    named = {role: name for role, name in columns.items() if name}
    with flags.table_options(TableOptions, context.params) as options:
        layout = Layout(options, named, time, tuple(manual or ()), op_range)
        if path.is_dir():
            found, skipped = verdicts.judge_folder(path, layout)
        else:
            found, skipped = verdicts.judge_file(path, path.name, layout, model), {}
    found, single = verdicts.ranked(found), len(found) == 1 and not path.is_dir()

    if as_json:
        loops = [verdicts.as_data(verdict) for verdict in found]
        print(json.dumps(loops[0] if single else {"loops": loops, "skipped": skipped}, indent=2))
    else:
        # One export's preamble is every export's, and would bury the ranking.
        notes = [n for v in found for n in v.loop.notes if single or "above the data" not in n]
        for note in dict.fromkeys([*notes, *(f"skipped {why}" for why in skipped.values())]):
            print(f"note: {printable(note)}", file=sys.stderr)
        show(verdicts.account(found[0]) if single else verdicts.ranking(found), "")
    if out or not as_json:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            _plot(found, out or _PLOTS)


def _model(
    gain: float | None, time_constant: float | None, dead_time: float | None
) -> "ProcessModel | None":
    from hm.process.stiction import ProcessModel

    if gain is None and time_constant is None and dead_time is None:
        return None
    if gain is None or time_constant is None:
        raise InputError("a process model needs both --gain and --time-constant")
    try:
        return ProcessModel(gain, time_constant, dead_time or 0.0)
    except ValueError as error:
        raise InputError(str(error)) from None


def _plot(found: "list[Verdict]", folder: Path) -> None:
    from workflows.process.valves.plot import loop_figure
    from workflows.report.style import png

    folder.mkdir(parents=True, exist_ok=True)
    taken: set[str] = set()
    for rank, verdict in enumerate(found, start=1):
        stem = re.sub(r"[^\w-]+", "_", verdict.name)[-80:]
        stem += f".{rank}" * (stem.casefold() in taken)
        taken.add(stem.casefold())
        save(folder / f"{stem}.png", png(loop_figure(verdict)))
