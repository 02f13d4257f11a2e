"""The constants that let the equations be written in a deck's own units.

Flow is computed in reservoir barrels or cubic metres, days, psi or bar, md and cP.
"""

from dataclasses import dataclass

from simulators.keys import UnitSystem

_MILLIDARCY = 9.869233e-16
_CENTIPOISE = 1e-3
_DAY = 86400.0
_GRAVITY = 9.80665
_FOOT = 0.3048
_POUND = 0.45359237
_PSI = _POUND * _GRAVITY / 0.0254**2
_BARREL = 0.158987294928


@dataclass(frozen=True)
class Units:
    """The size of each unit in SI."""

    length: float
    mass: float
    pressure: float
    volume: float
    """Of reservoir fluid, and of liquid at the surface."""
    gas_volume: float
    """Of gas at the surface."""

    @property
    def darcy(self) -> float:
        """Turns md · length · pressure / cP into volume per day."""
        return _MILLIDARCY * self.length * self.pressure / _CENTIPOISE * _DAY / self.volume

    @property
    def cube(self) -> float:
        """Turns length³ into volume."""
        return self.length**3 / self.volume

    def gradient(self, surface_density: float, volume_factor: float, *, gas: bool) -> float:
        """The pressure per length of a column of a phase in the reservoir."""
        shrinkage = (self.gas_volume / self.volume if gas else 1.0) / volume_factor
        return surface_density * shrinkage * self.mass * _GRAVITY / self.length**2 / self.pressure


UNITS: dict[UnitSystem, Units] = {
    "field": Units(_FOOT, _POUND, _PSI, _BARREL, 1000 * _FOOT**3),
    "metric": Units(1.0, 1.0, 1e5, 1.0, 1.0),
}
