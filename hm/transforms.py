"""Maps between a parameter's physical values and the Gaussian ones that the update works on."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from hm.arrays import Floats


class Transform(Protocol):
    """An increasing function and its inverse."""

    def to_gaussian(self, physical: Floats) -> Floats: ...

    def to_physical(self, gaussian: Floats) -> Floats: ...


class Distribution(Protocol):
    """The part of a frozen `scipy.stats` distribution that is needed here."""

    def cdf(self, values: Floats, /) -> Floats: ...

    def ppf(self, probabilities: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class Identity:
    def to_gaussian(self, physical: Floats) -> Floats:
        return physical

    def to_physical(self, gaussian: Floats) -> Floats:
        return gaussian


@dataclass(frozen=True)
class Log:
    def to_gaussian(self, physical: Floats) -> Floats:
        return np.log(physical)

    def to_physical(self, gaussian: Floats) -> Floats:
        # Within these limits the result is positive and finite, so it can be transformed back.
        return np.exp(np.clip(gaussian, -700, 700))


@dataclass(frozen=True)
class NormalScore:
    """Matches a distribution's quantiles with the standard normal's, so its support is kept."""

    distribution: Distribution

    def to_gaussian(self, physical: Floats) -> Floats:
        return ndtri(np.clip(self.distribution.cdf(physical), 1e-15, 1 - 1e-15))

    def to_physical(self, gaussian: Floats) -> Floats:
        return self.distribution.ppf(ndtr(gaussian))
