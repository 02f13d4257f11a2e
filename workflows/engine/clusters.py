"""Starts the Dask cluster that a case asks for."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from tempfile import TemporaryDirectory

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from simulators.sandbox import THREAD_LIMITS
from workflows.case.schema import ClusterSpec

_CONFIG = {
    # Simulators run in processes of their own, so a worker's death is seldom its task's fault.
    "distributed.scheduler.allowed-failures": 30,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1 GB",
    **{f"distributed.nanny.pre-spawn-environ.{name}": 1 for name in THREAD_LIMITS},
}


@contextmanager
def connect(spec: ClusterSpec, most_tasks: int) -> Iterator[Client]:
    if spec.address:
        with Client(spec.address, set_as_default=False) as client:
            yield client
        return
    with (
        dask.config.set(_CONFIG),
        _main_not_reimported(),
        TemporaryDirectory(prefix="resmatch-") as directory,
        LocalCluster(
            n_workers=min(spec.workers or CPU_COUNT, most_tasks),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=None,
            local_directory=directory,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _main_not_reimported() -> Iterator[None]:
    """Keeps new workers from running the user's script, which then needs no `__main__` guard.

    multiprocessing leaves alone a main module whose spec is named `__main__`.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
