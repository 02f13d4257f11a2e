"""Acetic acid neutralized by sodium hydroxide in a stirred tank (Chitralekha, table 2.2).

The total acetate a and the sodium b are conserved by the reaction, so they only mix:

    V a' = F_a C_a − (F_a + F_b) a,    V b' = F_b C_b − (F_a + F_b) b.

With the flows held over a step this is solved exactly. The pH is the root of the charge balance
b + [H⁺] = K_w / [H⁺] + a K_a / (K_a + [H⁺]).
"""

import numpy as np

from grids.geometry import Floats

VOLUME = 1100.0  # l
FEEDS = np.array([0.0032, 0.05])  # mol/l of acid and of base
STEP = 10.0  # s
_KA, _KW = 1.8e-5, 1e-14


def ph(acetate: Floats, sodium: Floats) -> Floats:
    """By bisection, since the excess of positive charge falls as the pH rises."""
    value = np.full(np.shape(acetate), 7.0)
    for step in 7.0 / 2.0 ** np.arange(1, 45):
        h = 10.0**-value
        value += step * np.sign(sodium + h - _KW / h - acetate * _KA / (_KA + h))
    return value


def simulate(flows: Floats, delays: tuple[int, ...] = (1, 1)) -> Floats:
    """The pH at each step, from the flows of acid and base in l/s, shaped (steps, 2).

    A flow first shows in the pH `delays` steps later. The tank starts at rest under the first.
    """
    rows = np.maximum(np.arange(len(flows))[:, None] - np.array(delays), 0)
    arriving = np.take_along_axis(flows, rows, axis=0)
    total = arriving.sum(axis=1)
    settled = arriving * FEEDS / total[:, None]
    states = settled.copy()
    for t, kept in enumerate(np.exp(-total[1:] * STEP / VOLUME), start=1):
        states[t] += kept * (states[t - 1] - settled[t])
    return ph(*states.T)
