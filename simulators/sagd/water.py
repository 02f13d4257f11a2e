"""Water and steam, in K, bar, kg/m³, kJ/kg and cP.

On the saturation line these are the equations of the IAPWS supplementary release on saturation
properties (Wagner and Pruss). With τ = 1 - T/Tc and θ = T/Tc, they give p, ρ' and ρ'' as sums of
powers of τ, and both enthalpies by Clapeyron's relation, h = α(θ) + (T/ρ) dp/dT. Off the line,
the liquid is corrected to first order in p - p_sat, and the vapour is heated as an ideal gas.
"""

from typing import NamedTuple

import numpy as np

from grids.geometry import Floats

FREEZING = 273.15
HOTTEST = 633.15
"""The table ends at 360 °C, short of the critical point, where the two phases become one."""
KJ_PER_BAR_M3 = 100.0
COLD_DENSITY = 999.0

_TC, _PC, _RHOC = 647.096, 220.64, 322.0
_VAPOUR_HEAT = 2.5

# Each sum as {power: coefficient}.
_PRESSURE = {
    1: -7.85951783, 1.5: 1.84408259, 3: -11.7866497, 3.5: 22.6807411, 4: -15.9618719,
    7.5: 1.80122502,
}  # fmt: skip
_LIQUID = {
    0: 1.0, 1 / 3: 1.99274064, 2 / 3: 1.09965342, 5 / 3: -0.510839303, 16 / 3: -1.75493479,
    43 / 3: -45.5170352, 110 / 3: -6.7469445e5,
}  # fmt: skip
_VAPOUR = {
    2 / 6: -2.0315024, 4 / 6: -2.6830294, 8 / 6: -5.38626492, 18 / 6: -17.2991605,
    37 / 6: -44.7586581, 71 / 6: -63.9201063,
}  # fmt: skip
_ALPHA = {
    0: -1135.905627715, -19: -5.65134998e-8, 1: 2690.66631, 4.5: 127.287297, 5: -135.003439,
    54.5: 0.981825814,
}  # fmt: skip
# °C, and the viscosities of the saturated liquid and vapour.
_VISCOSITIES = np.array([
    (0, 1.792, 0.00895), (10, 1.306, 0.00924), (20, 1.002, 0.00954), (40, 0.653, 0.01018),
    (60, 0.466, 0.01085), (80, 0.354, 0.01154), (100, 0.2816, 0.01223), (125, 0.2221, 0.01310),
    (150, 0.1826, 0.01396), (200, 0.1346, 0.01567), (250, 0.1063, 0.01743), (300, 0.0859, 0.01958),
    (340, 0.0703, 0.02248), (360, 0.0603, 0.02564),
]).T  # fmt: skip


class Phase(NamedTuple):
    density: Floats
    enthalpy: Floats
    viscosity: Floats


def _saturation_line() -> tuple[Floats, Floats, Phase, Phase]:
    def total(terms: dict[float, float], x: Floats) -> Floats:
        return np.sum([coefficient * x**power for power, coefficient in terms.items()], axis=0)

    t = np.linspace(FREEZING, HOTTEST, 1441)
    tau = 1 - t / _TC
    p = _PC * np.exp(_TC / t * total(_PRESSURE, tau))
    clapeyron = KJ_PER_BAR_M3 * t * np.gradient(p, t, edge_order=2)
    densities = _RHOC * total(_LIQUID, tau), _RHOC * np.exp(total(_VAPOUR, tau))
    liquid, vapour = (
        Phase(
            density,
            total(_ALPHA, t / _TC) + clapeyron / density,
            np.exp(np.interp(t - FREEZING, _VISCOSITIES[0], np.log(viscosity))),
        )
        for density, viscosity in zip(densities, _VISCOSITIES[1:], strict=True)
    )
    return t, p, liquid, vapour


_T, _P, _BOILING, _CONDENSING = _saturation_line()
_EXPANSION = -np.gradient(np.log(_BOILING.density), _T)


def _along(temperature: Floats | float, line: Phase) -> Phase:
    return Phase(*(np.asarray(np.interp(temperature, _T, column)) for column in line))


def boiling_pressure(temperature: Floats | float) -> Floats:
    return np.asarray(np.interp(temperature, _T, _P))


def boiling_temperature(pressure: Floats | float) -> Floats:
    return np.asarray(np.interp(pressure, _P, _T))


def liquid(pressure: Floats | float, temperature: Floats | float) -> Phase:
    """Water at or below its boiling temperature."""
    density, enthalpy, viscosity = _along(temperature, _BOILING)
    excess = np.maximum(pressure - boiling_pressure(temperature), 0)
    # A fit to the steam tables: the compressibility grows as the liquid thins.
    compressibility = 4.2e-5 * (COLD_DENSITY / density) ** 5.5
    # (∂h/∂p) at constant T is v (1 - T α).
    slope = KJ_PER_BAR_M3 / density * (1 - temperature * np.interp(temperature, _T, _EXPANSION))
    return Phase(density * (1 + compressibility * excess), enthalpy + slope * excess, viscosity)


def vapour(pressure: Floats | float, superheat: Floats | float = 0.0) -> Phase:
    """Steam at or above its boiling temperature."""
    boiling = boiling_temperature(pressure)
    density, enthalpy, viscosity = _along(boiling, _CONDENSING)
    thinning = boiling / (boiling + superheat)
    return Phase(density * thinning, enthalpy + _VAPOUR_HEAT * superheat, viscosity)
