"""resmatch from Python: `run` matches a case, and `open_run` reads the result."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workflows.errors import InputError, RunError
    from workflows.match import run, screen
    from workflows.results import Run, open_run
    from workflows.screening import Screening

__all__ = ["InputError", "Run", "RunError", "Screening", "open_run", "run", "screen"]

# Imported on first use, since Dask and xarray would add a second to every `resmatch --help`.
_HOMES = {
    "InputError": "errors",
    "RunError": "errors",
    "run": "match",
    "screen": "match",
    "Screening": "screening",
    "Run": "results",
    "open_run": "results",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'workflows' has no attribute {name!r}")
    return getattr(import_module(f"workflows.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
