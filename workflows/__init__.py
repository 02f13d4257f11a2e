"""resmatch from Python: `run` matches a case, and `open_run` reads the result."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workflows import figures
    from workflows.errors import InputError, RunError
    from workflows.exporting import export
    from workflows.forecasting import forecast
    from workflows.match import run, screen
    from workflows.percentiles import Forecast
    from workflows.results import Run, open_run
    from workflows.screening import Screening

__all__ = [
    "Forecast",
    "InputError",
    "Run",
    "RunError",
    "Screening",
    "export",
    "figures",
    "forecast",
    "open_run",
    "run",
    "screen",
]

# Imported on first use, since Dask and xarray would add a second to every `resmatch --help`.
_HOMES = {
    "InputError": "errors",
    "RunError": "errors",
    "run": "match",
    "screen": "match",
    "Screening": "screening",
    "export": "exporting",
    "forecast": "forecasting",
    "Forecast": "percentiles",
    "Run": "results",
    "open_run": "results",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("workflows.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'workflows' has no attribute {name!r}")
    return getattr(import_module(f"workflows.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
