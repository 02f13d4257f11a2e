"""The `simulator` block of a case file with `kind: two-phase`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    Tag,
    model_validator,
)

from simulators.keys import UnitSystem
from simulators.protocol import Settings


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _increasing(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError(f"a range runs upward: write [{span[1]}, {span[0]}]")
    return span


Span = Annotated[
    tuple[PositiveInt, PositiveInt], BeforeValidator(_as_range), AfterValidator(_increasing)
]
Fraction = Annotated[float, Field(ge=0, le=1)]
PositiveFraction = Annotated[float, Field(gt=0, le=1)]
Exponent = Annotated[float, Field(ge=1, le=10)]


class Fluid(Settings):
    """One incompressible phase."""

    viscosity: PositiveFloat
    """In cP."""
    density: PositiveFloat
    """At the surface, in lb/ft³ or kg/m³."""
    volume_factor: PositiveFloat = 1.0
    """Reservoir volume per surface volume: rb/stb, rb/Mscf or rm³/sm³."""


class Fluids(Settings):
    """Oil, and the phase that displaces it."""

    oil: Fluid
    gas: Fluid | None = None
    water: Fluid | None = None

    @model_validator(mode="after")
    def _two_phases(self) -> Self:
        if (self.gas is None) == (self.water is None):
            raise ValueError("give oil and exactly one of gas and water")
        return self

    @property
    def phase(self) -> Literal["gas", "water"]:
        """The name of the displacing phase."""
        return "water" if self.gas is None else "gas"

    @property
    def displacing(self) -> Fluid:
        """The gas or the water."""
        return getattr(self, self.phase)


class CoreyCurve(Settings):
    """kr = endpoint · sⁿ, where s is the phase's share of the movable saturation."""

    exponent: Exponent = 2.0
    residual: Fraction = 0.0
    """The saturation below which this phase does not flow."""
    endpoint: PositiveFraction = 1.0


class Corey(Settings):
    """Power-law relative permeabilities. A phase that is left out takes the defaults."""

    oil: CoreyCurve = CoreyCurve()
    gas: CoreyCurve | None = None
    water: CoreyCurve | None = None

    @property
    def displacing(self) -> CoreyCurve:
        """The curve of the gas or the water."""
        return self.gas or self.water or CoreyCurve()

    @model_validator(mode="after")
    def _something_moves(self) -> Self:
        if self.oil.residual + self.displacing.residual > 0.99:
            raise ValueError("the two residual saturations must add up to 0.99 or less")
        return self


def _relperm_form(value: Any) -> str:
    return "table" if isinstance(value, str | Path) else "corey"


class Well(Settings):
    """A straight well. It produces unless it has `inject`."""

    i: Span
    j: Span
    k: Span
    """Each a 1-based index; one of the three may be an inclusive range."""
    radius: PositiveFloat
    skin: float = 0.0
    inject: Literal["gas", "water"] | None = None
    rate: NonNegativeFloat | None = None
    """Per day: an injector's surface volume, or a producer's reservoir volume of both phases."""
    bhp: PositiveFloat | None = None
    """The pressure at the centre of the top open cell. Beside `rate`, it is a limit."""

    @model_validator(mode="after")
    def _controlled_and_straight(self) -> Self:
        if self.rate is None and self.bhp is None:
            raise ValueError("give the well a rate, a bhp, or both")
        if sum(first < last for first, last in self.spans) > 1:
            raise ValueError("only one of i, j and k can be a range")
        return self

    @property
    def spans(self) -> tuple[tuple[int, int], ...]:
        """The ranges along i, j and k."""
        return self.i, self.j, self.k

    @property
    def axis(self) -> int:
        """0, 1 or 2 for a well along i, j or k. A well in one cell is vertical."""
        return next((axis for axis, (first, last) in enumerate(self.spans) if first < last), 2)


class TwoPhaseSettings(Settings):
    """Incompressible oil with gas or water."""

    units: UnitSystem
    fluids: Fluids
    relperm: Annotated[
        Annotated[Path, Tag("table")] | Annotated[Corey, Tag("corey")], Discriminator(_relperm_form)
    ]
    """A table with columns SG, KRG, KRO or SW, KRW, KRO; or Corey curves."""
    wells: Annotated[dict[str, Well], Field(min_length=1)]
    porosity: PositiveFraction | None = None
    """Needed unless PORO is a parameter."""
    permeability: PositiveFloat | None = None
    """In md. Needed unless PERMX is a parameter."""
    initial_saturation: Fraction | None = None
    """Of the gas or water. By default the table's first row, or the Corey residual."""
    max_step: PositiveFloat | None = None
    """The longest time step in days, for less numerical diffusion than the automatic steps give."""
