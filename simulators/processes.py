"""Ending a simulator's processes, and explaining how they ended."""

import os
import signal
from contextlib import suppress
from pathlib import Path

import psutil

from simulators.protocol import SimulationError


class StoppedError(SimulationError):
    """Something outside ended the simulator, so the member itself may well be sound."""


def end_session(leader: int) -> None:
    """Kill every other process in a session, and their descendants that have left it."""
    # A process can start another between being listed and being killed.
    for _ in range(20):
        doomed = set()
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == leader and process.status() != psutil.STATUS_ZOMBIE:
                    doomed |= {process, *process.children(recursive=True)}
        doomed.discard(psutil.Process())
        if not doomed:
            return
        for process in doomed:
            with suppress(psutil.Error):
                process.kill()


def exit_error(what: str, status: int, evidence: str) -> SimulationError:
    """The error for a process that ended badly, given its `returncode`."""
    details = f"\n{evidence}" if evidence else ""
    if status >= 0:
        return SimulationError(f"{what} exited with status {status}{details}")
    from_outside = -status in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    error = StoppedError if from_outside else SimulationError
    return error(f"{what} was ended by signal {-status} ({signal.strsignal(-status)}){details}")


def last_lines(log: Path, count: int = 8) -> str:
    """The end of a log, however large it is; empty when there is none."""
    try:
        with log.open("rb") as stream:
            stream.seek(max(0, log.stat().st_size - 4000))
            lines = stream.read().decode(errors="replace").splitlines()
    except OSError:
        return ""
    return "\n".join([line.rstrip() for line in lines if line.strip()][-count:])
