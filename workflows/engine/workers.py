"""Hands tasks to Dask workers, and collects their results as they finish."""

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cached_property
from queue import Empty, SimpleQueue
from typing import Any, TypeVar
from uuid import uuid4

from distributed import Future, KilledWorker

from workflows.engine.clusters import Cluster
from workflows.errors import RunError

Result = TypeVar("Result")

_SECONDS_BETWEEN_TENDING = 1.0


class Workers(ExitStack):
    """A cluster that starts when it is first needed and ends with the `with` block."""

    def __init__(self, connection: AbstractContextManager[Cluster]) -> None:
        super().__init__()
        self._connection = connection
        self._tended = 0.0

    @cached_property
    def _cluster(self) -> Cluster:
        return self.enter_context(self._connection)

    def share(self, value: object) -> Future:
        """Send a value once, to be an argument of many tasks.

        It is the result of a task and not scattered data, so it outlives the loss of any worker.
        """
        return self._cluster.client.submit(_Constant(value), key=f"shared-{uuid4().hex}")

    def all(
        self, task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        """The results of `task` on each tuple of arguments, in their order."""
        results = dict(self.each(task, arguments))
        return [results[number] for number in range(len(results))]

    def each(
        self, task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]
    ) -> Generator[tuple[int, Result], None, None]:
        """The same with their numbers, in the order in which they finish."""
        columns = list(zip(*arguments, strict=True))
        if not columns:
            return
        client, batch = self._cluster.client, uuid4().hex
        keys = [f"{task.__name__}-{batch}-{n}" for n in range(len(columns[0]))]
        pending = {future: n for n, future in enumerate(client.map(task, *columns, key=keys))}
        finished: SimpleQueue[Future] = SimpleQueue()
        for future in pending:
            future.add_done_callback(finished.put)
        try:
            while pending:
                self._tend(len(pending))
                with suppress(Empty):
                    future = finished.get(timeout=_SECONDS_BETWEEN_TENDING)
                    if future.cancelled():
                        raise RunError("the connection to the Dask scheduler was lost")
                    try:
                        # A result that was lost with its worker is still being made again.
                        result = future.result(timeout=_SECONDS_BETWEEN_TENDING)
                    except TimeoutError:
                        if future.status == "error":
                            raise
                        finished.put(future)
                        continue
                    future.release()
                    yield pending.pop(future), result
        except KilledWorker as error:
            raise RunError(
                f"workers keep dying in {task.__name__}; they may need more memory or wall time"
            ) from error
        finally:
            with suppress(Exception):
                if pending:
                    client.cancel(list(pending))

    def _tend(self, waiting: int) -> None:
        if time.monotonic() - self._tended >= _SECONDS_BETWEEN_TENDING:
            self._cluster.tend(waiting)
            self._tended = time.monotonic()


class _Constant:
    """Keeps Dask from looking inside a value for tasks."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __call__(self) -> object:
        return self.value
