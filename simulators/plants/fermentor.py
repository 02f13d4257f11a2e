"""A continuous fermentor (Henson and Seborg; Chitralekha, eq. 5.40 and Table 5.1), in g/L and h.

The states are biomass X, substrate S and product P. The inputs are the dilution rate D and the
feed's substrate Sf. The two yields are the substrate used and the product made per unit of growth.
"""

from typing import Any

import numpy as np

YIELDS = {"substrate_yield": 2.5, "product_yield": 2.2}
PARAMETERS = {"mu_m": 0.48, "Km": 1.2, "Pm": 50.0, "Ki": 22.0, "beta": 0.2} | YIELDS
START = {"X": 6.0, "S": 5.0, "P": 19.14}
INPUT_RANGES = {"D": (0.1, 0.3), "Sf": (10.0, 30.0)}


def rates(x: Any, u: Any, p: Any) -> list[Any]:
    # Additive noise can take S below zero, where the rate law has a pole.
    food = np.maximum(x.S, 0)
    growth = p.mu_m * (1 - x.P / p.Pm) * food / (p.Km + food + food**2 / p.Ki) * x.X
    return [
        growth - u.D * x.X,
        u.D * (u.Sf - x.S) - p.substrate_yield * growth,
        p.product_yield * growth + p.beta * x.X - u.D * x.P,
    ]
