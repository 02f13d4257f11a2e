"""Numba's compilation, as the built-in models use it."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Cached on disk, but on a node with no folder to write to, compiled in each process."""
    try:
        return njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:
        return njit(function, error_model="numpy", **options)
