"""The `simulator` block of a case file with `kind: sagd`."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from simulators.keys import UnitSystem
from simulators.protocol import Settings
from simulators.twophase.settings import CoreyCurve, Fraction, Well

_Small = Annotated[float, Field(ge=0, le=0.01)]
_Points = tuple[tuple[float, Annotated[float, Field(ge=0.5, le=1e9)]], ...]


def _thinning(points: _Points) -> _Points:
    if any(hot[0] <= cold[0] or hot[1] > cold[1] for cold, hot in pairwise(points)):
        raise ValueError("list [temperature, cP] from cold to hot; the viscosity may not rise")
    return points


class HeavyOil(Settings):
    """An oil that neither boils nor holds gas."""

    density: PositiveFloat
    """At the surface, in lb/ft³ or kg/m³."""
    viscosity: Annotated[_Points, Field(min_length=2), AfterValidator(_thinning)]
    """Two or more points [temperature, cP], from cold to hot."""
    compressibility: _Small
    """Per psi or bar."""
    expansion: _Small
    """Per °F or °C."""
    specific_heat: PositiveFloat
    """In Btu/lb/°F or kJ/kg/°C."""


class ThermalRock(Settings):
    """What is the same in every cell."""

    compressibility: _Small
    """Of the pore volume, per psi or bar."""
    heat_capacity: PositiveFloat
    """Per volume of grains, in Btu/ft³/°F or kJ/m³/°C."""
    conductivity: NonNegativeFloat
    """Of the rock with its fluids, in Btu/ft/day/°F or kJ/m/day/°C."""


class Steam(Settings):
    """The saturated steam that every injector delivers at the sand face."""

    temperature: float
    quality: Fraction
    """The vapour's share of the mass."""


class InitialConditions(Settings):
    """The reservoir on day 0, which holds oil and liquid water."""

    pressure: PositiveFloat
    """In the top layer. Below it, that of a column of oil."""
    temperature: float
    oil_saturation: Annotated[float, Field(ge=0, le=0.99)]


class ThreePhaseCorey(Settings):
    """Power laws, each in its own phase's saturation."""

    water: CoreyCurve = CoreyCurve()
    oil: CoreyCurve = CoreyCurve()
    steam: CoreyCurve = CoreyCurve()

    @model_validator(mode="after")
    def _something_moves(self) -> Self:
        if self.water.residual + self.oil.residual + self.steam.residual > 0.9:
            raise ValueError("the three residual saturations must add up to 0.9 or less")
        return self


class SteamWell(Well):
    """A straight well. It produces unless it has `inject`."""

    inject: Literal["steam"] | None = None  # type: ignore[assignment]
    rate: NonNegativeFloat | None = None
    """The most per day: an injector's cold-water equivalent, or a producer's reservoir volume."""
    bhp: PositiveFloat
    """The pressure at the centre of the top open cell. Beside `rate`, it is a limit."""
    opens: NonNegativeFloat = 0.0
    """The day until which the well is shut."""


class SagdSettings(Settings):
    """Steam injection into heavy oil, on open-darts."""

    units: UnitSystem
    """Temperatures are in °F or °C."""
    oil: HeavyOil
    rock: ThermalRock
    steam: Steam
    initial: InitialConditions
    relperm: ThreePhaseCorey
    wells: Annotated[dict[str, SteamWell], Field(min_length=1)]
    porosity: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Needed unless PORO is a parameter."""
    permeability: PositiveFloat | None = None
    """In md. Needed unless PERMX is a parameter."""
    max_step: Annotated[float, Field(ge=0.01)] = 31.0
    """The longest time step in days."""
