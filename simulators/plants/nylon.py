"""Molten nylon 612 through which steam is bubbled (Varziri et al., nylon paper, eqs. 7 to 14).

Amine ends A and carboxyl ends C join to amide links L and water W, all in mol/Mg:

    A' = C' = −r,    W' = r − k_m (W − W_eq),    r = k_p (C A − L W / K_a)

L follows from the mass balance. The inputs are the temperature T in K and the steam's partial
pressure P in kPa; time is in hours, and E and dH are in kJ/mol.
"""

from typing import Any

import numpy as np

PARAMETERS = {"k_p0": 0.0129, "K_a0": 36.605, "E": 2e-4, "a": 0.286, "dH": -51.012}
_TRANSFER = 24.3  # k_m, per hour
_REFERENCE, _GAS_CONSTANT = 549.15, 8.3145e-3
_CRITICAL_T, _CRITICAL_P = 647.3, 22120.0
_WAGNER = {1.0: -7.77224, 1.5: 1.45684, 3.0: -2.71492, 6.0: -1.41336}


def rates(x: Any, u: Any, p: Any) -> list[Any]:
    reverse = links(x.A, x.C, x.W) * x.W / equilibrium_constant(x, u, p)
    r = p.k_p0 * _arrhenius(p.E, u.T) * (x.C * x.A - reverse)
    return [-r, -r, r - _TRANSFER * (x.W - dissolved_water(u.T, u.P))]


def links(amine: Any, carboxyl: Any, water: Any) -> Any:
    return (1e6 - 115.15 * carboxyl - 58.10 * amine - 18.02 * water) / 155.23


def equilibrium_constant(x: Any, u: Any, p: Any) -> Any:
    """K_a, which does not depend on x."""
    wetness = 1 + p.a * np.sqrt(dissolved_water(u.T, u.P))
    return wetness * 20.97 / _activity(u.T) * p.K_a0 * _arrhenius(p.dH, u.T)


def dissolved_water(temperature: Any, pressure: Any) -> Any:
    """W_eq, in equilibrium with the gas."""
    return 5.55e4 * pressure / saturation_pressure(temperature) / _activity(temperature)


def saturation_pressure(temperature: Any) -> Any:
    reduced = temperature / _CRITICAL_T
    return _CRITICAL_P * np.exp(sum(c * (1 - reduced) ** n for n, c in _WAGNER.items()) / reduced)


def _activity(temperature: Any) -> Any:
    return np.exp(9.624 - 3613 / temperature)


def _arrhenius(energy: Any, temperature: Any) -> Any:
    return np.exp(-energy / _GAS_CONSTANT * (1 / temperature - 1 / _REFERENCE))
