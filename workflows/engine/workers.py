"""Hands tasks to Dask workers, and collects their results as they finish."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from functools import cached_property
from queue import SimpleQueue
from typing import Any, TypeVar
from uuid import uuid4

from distributed import Client, Future, KilledWorker, get_worker

from workflows.case.schema import ClusterSpec
from workflows.engine.clusters import connect
from workflows.errors import RunError

Result = TypeVar("Result")


class Workers(ExitStack):
    """A cluster that starts when it is first needed and ends with the `with` block."""

    def __init__(self, spec: ClusterSpec, most_tasks: int) -> None:
        super().__init__()
        self._spec, self._most_tasks = spec, most_tasks

    @cached_property
    def client(self) -> Client:
        return self.enter_context(connect(self._spec, self._most_tasks))

    def share(self, value: object) -> Future:
        """Send a value once, to be an argument of many tasks.

        It is the result of a task and not scattered data, so it outlives the loss of any worker.
        """
        return self.client.submit(_Constant(value), key=f"shared-{uuid4().hex}")

    def all(self, task: Callable[..., None], arguments: Iterable[tuple[Any, ...]]) -> None:
        """Run `task` on each tuple of arguments, and wait for them all."""
        for _ in self.each(task, arguments):
            pass

    def each(
        self, task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]
    ) -> Generator[Result, None, None]:
        """The results of `task` on each tuple of arguments, in the order in which they finish."""
        columns = list(zip(*arguments, strict=True))
        if not columns:
            return
        batch = uuid4().hex
        keys = [f"{task.__name__}-{batch}-{n}" for n in range(len(columns[0]))]
        pending = set(self.client.map(task, *columns, key=keys))
        finished: SimpleQueue[Future] = SimpleQueue()
        for future in pending:
            future.add_done_callback(finished.put)
        try:
            while pending:
                future = finished.get()
                if future.cancelled():
                    raise RunError("the connection to the Dask scheduler was lost")
                result = future.result()
                pending.remove(future)
                future.release()
                yield result
        except KilledWorker as error:
            raise RunError(
                f"workers keep dying in {task.__name__}; they may need more memory or wall time"
            ) from error
        finally:
            with suppress(Exception):
                if pending:
                    self.client.cancel(list(pending))


class _Constant:
    """Keeps Dask from looking inside a value for tasks."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __call__(self) -> object:
        return self.value


def still_wanted() -> Callable[[], bool]:
    """From inside a task: a test that fails once its client has cancelled it or has died."""
    worker = get_worker()
    tasks, key = worker.state.tasks, worker.get_current_task()
    return lambda: key in tasks and tasks[key].state != "cancelled"
