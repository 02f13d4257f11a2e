"""Tells the user how a run is going: a bar on a terminal, plain lines elsewhere, and a log file."""

import time
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from workflows.terminal import printable

_SECONDS_BETWEEN_LINES = 30


class Progress(ExitStack):
    """`effort` is the work ahead, in the units that `advance` is given."""

    def __init__(self, log: Path, effort: float, quiet: bool) -> None:
        super().__init__()
        self._log, self._effort, self._done = log, effort, 0.0
        self._began = self._last_line = time.monotonic()
        self._console = Console(
            stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self._bar = Bar(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[remaining]}"),
            console=self._console,
            transient=True,
        )
        self._task = self._bar.add_task("starting", total=effort, remaining="")
        if self._console.is_terminal:
            self.enter_context(self._bar)

    def say(self, message: str) -> None:
        self._last_line = time.monotonic()
        self._console.print(printable(message))
        write_log(self._log, message)

    def advance(self, activity: str, effort: float = 0.0) -> None:
        self._done += effort
        remaining = self.remaining()
        self._bar.update(
            self._task, description=activity, completed=self._done, remaining=remaining
        )
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            line = ", ".join(filter(None, [activity, remaining]))
            write_log(self._log, line)
            if not self._console.is_terminal:
                self._console.print(line)

    def skip(self, effort: float) -> None:
        """Take off work that need not be done after all."""
        self._effort -= effort
        self._bar.update(self._task, total=self._effort)

    def remaining(self) -> str:
        elapsed = time.monotonic() - self._began
        # At first the time is mostly that of starting workers, and would predict far too much.
        if not self._done or (self._done < 0.03 * self._effort and elapsed < 600):
            return ""
        seconds = elapsed * max(0, self._effort / self._done - 1)
        return f"{timedelta(seconds=round(seconds))} remaining"


def write_log(log: Path, message: str) -> None:
    # A full disk has a better message coming than one about the log.
    with suppress(OSError), log.open("a", encoding="utf-8") as stream:
        stream.write(f"{datetime.now():%Y-%m-%d %H:%M:%S} {printable(message)}\n")
