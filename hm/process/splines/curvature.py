"""The inner problem linearised at its minimum: what the data say, and how firmly.

The Hessian is Gauss and Newton's, which is the exact one's expectation: Fisher's information.

Multiply the squared weights of each group g of rows by exp(t_g). Let L(t) be the log-determinant
of the Hessian A in the states, and M(t) the least sum of squares. For the rows H of one response,

    ∂L/∂t = trace(H A⁻¹ Hᵀ) / σ² = ν        ∂M/∂t = SSE / σ²

and second derivatives give the slopes of both in any intensity. Each value of L and M costs one
banded triangularisation, so the traces cost no inverse and grow linearly with the record.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hm.arrays import Floats, Mask
from hm.process.information import covariance_from
from hm.process.splines.banded import Banded
from hm.process.splines.criterion import Criterion
from hm.process.splines.residuals import exact_weights

# As parts of each unknown's size: how well an exact equation is known; the standard deviation of
# the prior that keeps an unobservable state finite; and the least that counts as information.
_EXACT, _VAGUE, _FAINT = 1e-9, 1e7, 0.1
_STEP = 0.02


class Derivatives(NamedTuple):
    traces: Floats
    """∂L/∂t, (group,)."""
    trace_slopes: Floats
    """∂²L/∂t², (group, group)."""
    misfit_slopes: Floats
    """∂²M/∂t², (group, group)."""


class Curvature:
    def __init__(self, criterion: Criterion, z: Floats, parameters: Floats) -> None:
        residuals, self._count = criterion.residuals, len(criterion.problem.free)
        jacobian, self._sizes = residuals.jacobian(z), criterion.sizes(z)
        self._movable = criterion.lower < criterion.upper
        jacobian.data[~self._movable[jacobian.indices]] = 0
        self._movable[: self._count] = False
        values, weights = np.where(residuals.exact, 0, residuals(z)), criterion.weights(parameters)
        self.errors = values * weights
        """Each row's residual, in standard deviations."""
        heavy = exact_weights(jacobian.power(2), self._sizes) / _EXACT
        self._weights = np.where(residuals.exact, heavy, weights)
        border = np.column_stack([jacobian[:, : self._count].toarray(), values])
        sizes = np.hstack([self._sizes[self._movable], self._sizes[: self._count], np.inf])
        self._system = Banded(jacobian[:, self._movable], border, 1 / (_VAGUE * sizes))
        self._triangle = self._system.triangle(self._weights)

    def covariance(self) -> Floats:
        """Of the parameters, with the states unknown too."""
        root = self._triangle.corner[:-1, :-1]
        information = root.T @ root
        floor = (_FAINT * self._sizes[: self._count]) ** -2
        return covariance_from(information, diagonal=information.diagonal() + floor)

    def variances(self, readings: sparse.csr_array) -> Floats:
        """Of combinations of neighbouring unknowns, with the parameters unknown too."""
        return self._system.variances(self._triangle, readings[:, self._movable])

    def derivatives(self, groups: Sequence[Mask]) -> Derivatives:
        """By central differences: L and M are smooth on a scale of one in t."""
        members, unit = np.array(groups, float), np.eye(len(groups))

        def at(t: Floats) -> Floats:
            band, _, corner = self._system.triangle(self._weights * np.exp(_STEP * t @ members / 2))
            relative = np.log(band[:, 0] / self._triangle.band[:, 0])
            return np.array([2 * relative.sum(), corner[-1, -1] ** 2])

        centre = np.array([0.0, self._triangle.corner[-1, -1] ** 2])
        up, down = (np.array([at(sign * t) for t in unit]) for sign in (1, -1))
        bends = up + down - 2 * centre
        second = unit[..., None] * bends
        for i, j in combinations(range(len(groups)), 2):
            both = at(unit[i] + unit[j]) + at(-unit[i] - unit[j]) - 2 * centre
            second[i, j] = second[j, i] = (both - bends[i] - bends[j]) / 2
        return Derivatives((up - down)[:, 0] / (2 * _STEP), *second.transpose(2, 0, 1) / _STEP**2)
