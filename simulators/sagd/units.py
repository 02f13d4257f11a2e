"""A case's units in those of the model: bar, K, m, day, kg and kJ."""

from dataclasses import dataclass
from typing import TypeVar

from grids.geometry import Floats
from simulators.keys import UnitSystem
from simulators.twophase.units import UNITS

DARCY = UNITS["metric"].darcy
GRAVITY = UNITS["metric"].gradient(1.0, 1.0, gas=False)
"""In bar per m and kg/m³."""

_Value = TypeVar("_Value", float, Floats)


@dataclass(frozen=True)
class ThermalUnits:
    """The size of each unit."""

    length: float
    mass: float
    pressure: float
    volume: float
    energy: float
    degree: float
    absolute_zero: float

    def kelvin(self, temperature: _Value) -> _Value:
        return (temperature - self.absolute_zero) * self.degree

    def degrees(self, kelvin: _Value) -> _Value:
        return kelvin / self.degree + self.absolute_zero


def units_of(system: UnitSystem) -> ThermalUnits:
    base = UNITS[system]
    thermal = (1.05505585262, 5 / 9, -459.67) if system == "field" else (1.0, 1.0, -273.15)
    pressure = base.pressure / UNITS["metric"].pressure
    return ThermalUnits(base.length, base.mass, pressure, base.volume, *thermal)
