"""Two interacting tanks in series (Vöröš, Mikleš and Čirka, eq. 26 and Table 1), in m and h."""

from typing import Any

import numpy as np

PARAMETERS = {"k11": 0.8, "k22": 1.5, "F1": 0.8, "F2": 0.8}


def rates(x: Any, u: Any, p: Any) -> list[Any]:
    between, out = p.k11 * np.sqrt(x.h1 - x.h2), p.k22 * np.sqrt(x.h2)
    return [(u.q0 - between) / p.F1, (between - out) / p.F2]


def steady_state(q0: float) -> dict[str, float]:
    h2 = (q0 / PARAMETERS["k22"]) ** 2
    return {"h1": h2 + (q0 / PARAMETERS["k11"]) ** 2, "h2": h2}
