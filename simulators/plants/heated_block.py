"""A metal block on an electric heater, in kelvin and minutes.

    dT/dt = gain (u + bend u²) − loss (T − Tₐ) − radiation ((T / 1000)⁴ − (Tₐ / 1000)⁴),

where u is the heater's setting from 0 to 1. At 900 K it radiates about as much as the air takes.
The heater is linear, so `bend` is zero. Draughts are white noise on the rate.
"""

from typing import Any

AMBIENT = 295.0
PARAMETERS = {"gain": 60.0, "bend": 0.0, "loss": 0.05, "radiation": 50.0}
INTENSITY = 4.0  # K²/min
SENSOR_VARIANCE = 4.0  # K²


def rates(x: Any, u: Any, p: Any) -> list[Any]:
    heating = p.gain * (u.heater + p.bend * u.heater**2)
    radiated = p.radiation * ((x.T / 1000) ** 4 - (AMBIENT / 1000) ** 4)
    return [heating - p.loss * (x.T - AMBIENT) - radiated]
