"""The ensemble Kalman filter: the reservoir's analysis, called once per sample.

Measurements are whitened by their noise's covariance, so that it may be correlated, and are
perturbed by draws from the noise itself (Chitralekha, eq. 3.32). The likelihood is the normal one
with the ensemble's covariance, which the analysis's own decomposition gives at no further cost:
with mean residual r, it has determinant Π (1 + s²) and misfit rᵀr - Σ (Vᵀr)² s² / (1 + s²).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import helmert

from hm.analysis import analyse, rescaled
from hm.arrays import Floats, Indices, Mask
from hm.process.filtering import Filter, check_sampling, filtered, prepared
from hm.process.kalman import check_variances
from hm.process.model import Model
from hm.process.noise import Gaussian
from hm.process.record import Data
from hm.process.result import Result

_LARGEST_ROTATION = 2000


class EnsembleFilter(Filter):
    """With perturbed observations, or the symmetric `square_root`.

    After each analysis the anomalies are multiplied by `inflation` and, with `rotate`, mixed by a
    random rotation that keeps their mean and covariance.
    """

    _title = "ensemble Kalman"

    def __init__(
        self,
        model: Model,
        *,
        rng: np.random.Generator,
        members: int = 100,
        square_root: bool = False,
        inflation: float = 1.0,
        rotate: bool = False,
    ) -> None:
        super().__init__(model)
        check_sampling("members", members, rng, len(self._system.names))
        if not 1 <= inflation < np.inf:
            raise ValueError(f"inflation must be at least 1, not {inflation}")
        if rotate and members > _LARGEST_ROTATION:
            raise ValueError(f"rotate takes {_LARGEST_ROTATION} members at most, not {members}")
        noise = self._system.noises.measurement
        check_variances(self, "measurement_noise", noise.covariance)
        self._rng, self._square_root, self._inflation = rng, square_root, inflation
        self._normal = Gaussian(noise.covariance)
        self._basis = helmert(members) if rotate else None
        self._replaced: list[int] = []
        self.members = self._system.draw(rng, members)
        """(member, state and unknown parameter)."""

    def _predict(self, u: Floats, t: float, span: float) -> None:
        system = self._system
        after = self._mended(system.advance(self.members, u, t, span), system.names)
        noise = system.disturbance(self.members, after, u, t, span)
        if noise.covariance.any() or noise.mean.any():
            after += noise.sample(self._rng, len(after))
        self.members = system.within_bounds(after)

    def _update(self, y: Floats, present: Mask, u: Floats, t: float) -> tuple[float, Floats]:
        system, noise, count = self._system, self._system.noises.measurement, len(self.members)
        names = [name for name, here in zip(self.model.outputs, present, strict=True) if here]
        predicted = self._mended(system.measure(self.members, u, t)[:, present], names)
        whitener, peak = self._normal.whitener(present)
        observed = (y - noise.mean)[present]
        draws = None if self._square_root else noise.sample(self._rng, count)[:, present] @ whitener
        analysis = analyse(predicted @ whitener, observed @ whitener, np.ones(len(names)), draws)
        members = self.members + analysis.increment(self.members)
        if self._inflation != 1:
            members = rescaled(members, self._inflation)
        if self._basis is not None:
            members = _rotated(members, self._basis, self._rng)
        self.members = system.within_bounds(members)

        _, s, vt = analysis.decomposition
        expected, covariance = _sample_moments(predicted)
        residual, growth = (observed - expected) @ whitener, 1 + s * s
        misfit = residual @ residual - (s * (vt @ residual)) ** 2 @ (1 / growth)
        likelihood = peak - 0.5 * (misfit + np.log(growth).sum())
        if not np.isfinite(likelihood):
            raise self._diverged("the ensemble has overflowed")
        innovations = self._nothing.copy()
        variance = covariance.diagonal() + noise.covariance.diagonal()[present]
        innovations[present] = (observed - expected) / np.sqrt(variance)
        return float(likelihood), innovations

    def _moments(self) -> tuple[Floats, Floats]:
        return _sample_moments(self.members)

    def _mended(self, values: Floats, names: Sequence[str]) -> Floats:
        """Members whose values are not finite become copies of others, while most are sound."""
        if np.isfinite(np.vdot(values, values)):
            return values
        sound = np.isfinite(np.square(values).sum(axis=1))
        if 2 * sound.sum() <= len(sound):
            raise self._not_finite(values**2, names)
        donors = self._rng.choice(np.flatnonzero(sound), (~sound).sum(), replace=False)
        values[~sound], self.members[~sound] = values[donors], self.members[donors]
        self._replaced += [self._sample] * len(donors)
        return values

    def _remarks(self, own: Indices) -> tuple[dict[str, Floats], list[str]]:
        if not self._replaced:
            return {}, []
        return {}, [
            f"{len(self._replaced)} members were not finite and were replaced by copies of "
            f"others, first at sample {self._replaced[0]}; bounds on the states may prevent that"
        ]


def ensemble_filter(
    model: Model,
    data: Data,
    *,
    rng: np.random.Generator,
    members: int = 100,
    square_root: bool = False,
    inflation: float = 1.0,
    rotate: bool = False,
) -> Result:
    """Each state and unknown parameter given the data up to its time. See `EnsembleFilter`."""
    model, record = prepared(model, data)
    filter = EnsembleFilter(
        model, rng=rng, members=members, square_root=square_root, inflation=inflation, rotate=rotate
    )
    return filtered(filter, record)


def _sample_moments(members: Floats) -> tuple[Floats, Floats]:
    mean = np.ones(len(members)) @ members / len(members)
    anomalies = members - mean
    return mean, anomalies.T @ anomalies / (len(members) - 1)


def _rotated(members: Floats, basis: Floats, rng: np.random.Generator) -> Floats:
    """A uniformly random rotation among the rows of `basis`, which are all orthogonal to ones."""
    q, r = np.linalg.qr(rng.standard_normal((len(basis), len(basis))))
    return members.mean(axis=0) + basis.T @ (q * np.sign(r.diagonal()) @ (basis @ members))
