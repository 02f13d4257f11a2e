"""The one update kernel: the Kalman analysis of an ensemble.

For N members, n unknowns and m data, let X (N, n) be the ensemble, Y (N, m) its predictions, and
d the observations with error covariance R. Everything on the data side is first divided by its
error, so that R becomes the identity and no unit matters:

    S = (Y - mean Y) R^-1/2 / sqrt(N - 1)      anomalies
    D = (d - Y) R^-1/2 + E                     innovations, with perturbations E ~ N(0, I)

The update of Chitralekha (eqs. 6.11 to 6.15) is then

    X' = X + D G X,      G = (SᵀS + I)^-1 Sᵀ / sqrt(N - 1)      (m, N)

and G X is the transposed Kalman gain. The thin decomposition S = U diag(s) Vᵀ gives
G = V diag(s / (1 + s²)) Uᵀ / sqrt(N - 1), at a cost of N m min(N, m). No matrix is inverted, so
repeated or redundant data do no harm. G does not depend on X: the unknowns can be updated in any
blocks, at n N min(N, 2m) operations in all, and nothing of size n × n is ever formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hm.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Analysis:
    """What one set of data says about an ensemble, ready to apply to any block of unknowns."""

    anomalies: Floats
    """S, (member, datum)."""
    innovations: Floats
    """D, (member, datum)."""

    def of(self, data: Indices | Mask) -> "Analysis":
        """The analysis that some of the data would give on their own."""
        return Analysis(self.anomalies[:, data], self.innovations[:, data])

    @cached_property
    def gain(self) -> Floats:
        """G, (datum, member): times an ensemble, it is the transposed Kalman gain."""
        u, s, vt = np.linalg.svd(self.anomalies, full_matrices=False)
        return (vt.T * (s / (1 + s**2))) @ u.T / np.sqrt(len(u) - 1)

    def increment(self, ensemble: Floats) -> Floats:
        """X' - X for a (member, unknown) block."""
        members, data = self.anomalies.shape
        if 2 * data < members:
            return self.innovations @ (self.gain @ departures(ensemble))
        return self._weights @ departures(ensemble)

    @cached_property
    def _weights(self) -> Floats:
        return self.innovations @ self.gain


def analyse(predicted: Floats, observed: Floats, error: Floats, perturbations: Floats) -> Analysis:
    """Compare (member, datum) predictions with observations whose errors are standard deviations.

    `perturbations` are standard normal draws, shaped like `predicted`. Their mean is removed, so
    that they widen the ensemble (Chitralekha, eq. 6.13) without shifting it.
    """
    scaled = departures(predicted) / error
    return Analysis(
        anomalies=(scaled - scaled.mean(axis=0)) / np.sqrt(len(predicted) - 1),
        innovations=(observed - predicted) / error + perturbations - perturbations.mean(axis=0),
    )


def departures(ensemble: Floats) -> Floats:
    """Each member less the first.

    G sums to zero along members, so this serves in place of the anomalies. Unlike them it is
    exactly zero, and not just to rounding, wherever all members agree.
    """
    return ensemble - ensemble[0]
