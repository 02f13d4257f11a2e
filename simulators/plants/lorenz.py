"""Lorenz's chaotic systems of 1963 and 1996, with their customary constants."""

from typing import Any

import numpy as np

FORCING = 8.0


def lorenz63(x: Any, u: Any, p: Any) -> list[Any]:
    a, b, c = x
    return [10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c]


def lorenz96(x: Any, u: Any, p: Any) -> Any:
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + FORCING
