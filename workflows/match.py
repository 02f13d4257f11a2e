"""The main job, from a case file to a finished run."""

import errno
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from workflows.case.problem import Problem, load_problem
from workflows.engine.clusters import connect
from workflows.engine.driver import Driver, effort_left
from workflows.engine.progress import Progress, write_log
from workflows.engine.resume import prepare_store
from workflows.engine.workers import Workers
from workflows.errors import InputError, RunError
from workflows.outputs import write_outputs
from workflows.results import Run, open_run
from workflows.store.folder import RunFolder
from workflows.store.store import Store


def run(
    case: str | PathLike[str],
    out: str | PathLike[str],
    *,
    overrides: Iterable[str] = (),
    quiet: bool = False,
) -> Run:
    """History-match the case file `case` into the folder `out`, or resume doing so.

    `overrides` are assignments such as `"members=100"`, as for `--set`. Progress goes to standard
    error unless `quiet`. Raises `InputError` for bad input and `RunError` for a run that stops.
    """
    problem = load_problem(Path(case), [overrides] if isinstance(overrides, str) else overrides)
    folder = RunFolder(Path(out).absolute())
    try:
        with folder.claimed():
            _match(problem, Store(folder), quiet)
    except OSError as error:
        remedy = "free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "mend that"
        raise RunError(f"{error}; {remedy}, then run the same command to resume") from error
    return open_run(out)


def _match(problem: Problem, store: Store, quiet: bool) -> None:
    folder = store.folder
    news = list(prepare_store(problem, store))
    if store.has("posterior") and all(path.exists() for path in folder.outputs):
        return
    try:
        with Progress(folder.log, effort_left(problem, store), quiet) as progress:
            for line in (problem.outline(), *problem.notes, *news):
                progress.say(line)
            cluster = connect(problem.cluster, problem.case.members, folder, progress.say)
            with Workers(cluster) as workers:
                Driver(problem, store, workers, progress).run()
        store.seal()
        write_outputs(open_run(folder.path))
    except (InputError, RunError, OSError, KeyboardInterrupt) as error:
        write_log(folder.log, f"stopped: {str(error) or 'interrupted'}")
        raise
    write_log(folder.log, "finished")
