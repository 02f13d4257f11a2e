"""Grid geometry, grid files and geostatistical priors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from grids.errors import InputError
    from grids.fields import Field, HardData, Zone
    from grids.geometry import Grid
    from grids.grdecl import read_property, write_property
    from grids.gridfile import read_grid
    from grids.prior import Prior
    from grids.variogram import Variogram

__all__ = [
    "Field",
    "Grid",
    "HardData",
    "InputError",
    "Prior",
    "Variogram",
    "Zone",
    "read_grid",
    "read_property",
    "write_property",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `grids.errors` does not wait for scipy."""
    if name in __all__:
        for module in ("errors", "geometry", "grdecl", "gridfile", "variogram", "fields", "prior"):
            if name in (names := vars(import_module(f"grids.{module}"))):
                return names[name]
    raise AttributeError(f"module 'grids' has no attribute {name!r}")
