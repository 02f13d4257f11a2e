"""The outer problem of AMLE (Varziri et al., nylon paper, eqs. 21 to 23).

The residuals of a response with n samples estimate its measurement variance as

    σ̂² = SSE / DOF,    DOF = n - trace(H A⁻¹ Hᵀ) / σ²,

where the trace counts the samples that the fitted states have absorbed. Too small an intensity
leaves σ̂² above the known σ², and too large a one below it. The intensities minimise

    Σ DOF · log²(σ̂² / σ²)

over the responses. The paper has σ̂²/σ² - 1 for the logarithm: the roots are the same, and the
logarithm is nearly linear in log Q, in which Gauss-Newton steps are taken. The weights are held
during a step, for otherwise an infinite Q, with DOF = 0, would be a minimum too.

Each response gives one equation. An intensity that none of them feels stays where it is.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from hm.arrays import Floats
from hm.process.information import covariance_from
from hm.process.ipopt import Solution
from hm.process.splines.criterion import Criterion
from hm.process.splines.curvature import Curvature

_STEPS, _LONGEST_STEP, _DAMPING, _TOLERANCE = 60, np.log(30.0), 0.03, 1e-5
_LEAST_FREEDOM = 1e-6


class Balance(NamedTuple):
    """By response. One without any degrees of freedom has a ratio of 1."""

    ratio: Floats
    """σ̂² / σ²."""
    freedom: Floats
    slopes: Floats
    """Of log ratio in log Q: (response, intensity)."""
    scatter: Floats
    """The covariance of the log ratios, if the model is right."""


class Estimate(NamedTuple):
    criterion: Criterion
    inner: Solution
    parameters: Floats
    """All of the model's, intensities included."""
    curvature: Curvature | None = None
    balance: Balance | None = None
    """Neither is there after a failure."""


def estimate(criterion: Criterion, parameters: Floats) -> Estimate:
    """Solves the inner problem for one set of intensities after another, each from the last."""
    problem, z, parameters = criterion.problem, criterion.start, parameters.copy()
    reach, last = _LONGEST_STEP, np.zeros(len(problem.intensities))
    for _ in range(_STEPS):
        weights = criterion.weights(parameters)
        before, inner = criterion.objective(z, weights), criterion.minimum(z, weights)
        z = inner.x
        parameters[problem.free] = z[: len(problem.free)]
        if not inner.converged:
            return Estimate(criterion, inner, parameters)
        curvature = Curvature(criterion, z, parameters)
        balance = _balance(criterion, curvature)
        step, settled = _step(criterion, parameters, balance, reach)
        # After a long way, the units that the solver took from its start may no longer be right.
        if settled and abs(before - inner.objective) < 0.1:
            return Estimate(criterion, inner, parameters, curvature, balance)
        reach, last = reach / 2 if step @ last < -(last @ last) / 2 else reach, step
        parameters[problem.intensities] *= np.exp(step)
    reason = f"the estimates still move after {_STEPS} solutions of the inner problem"
    return Estimate(criterion, inner._replace(converged=False, reason=reason), parameters)


def intensity_covariance(criterion: Criterion, parameters: Floats, balance: Balance) -> Floats:
    """By linearising the equations, whose own scatter is known."""
    values = parameters[criterion.problem.intensities]
    slopes, _, weights = _equations(criterion, parameters, balance)
    inverse = covariance_from(slopes.T @ slopes, diagonal=np.ones(len(values)))
    scatter, count = np.eye(len(slopes)), len(weights)
    scatter[:count, :count] = balance.scatter * np.outer(weights, weights)
    gain = np.linalg.pinv(slopes, rtol=1e-6)
    return np.where(np.isfinite(inverse), gain @ scatter @ gain.T, inverse) * np.outer(
        values, values
    )


def _balance(criterion: Criterion, curvature: Curvature) -> Balance:
    problem, source = criterion.problem, criterion.source
    count, named = len(problem.model.outputs), problem.model.variance_parameters("intensity")
    groups = [source == output for output in range(count)]
    squares = np.array([(curvature.errors[group] ** 2).sum() for group in groups]).clip(1e-30)
    groups += [np.isin(source, count + np.flatnonzero(named == i)) for i in problem.intensities]
    traces, trace_slopes, misfit_slopes = (part[:count] for part in curvature.derivatives(groups))
    samples = sum(np.isfinite(record.measurements).sum(axis=0) for record in problem.records)
    freedom = (samples - traces).clip(0)
    divisor = np.where(freedom > _LEAST_FREEDOM, freedom, np.inf)
    ratio = np.where(np.isfinite(divisor), squares / divisor, 1.0)
    # A larger Q is a smaller t, and DOF falls as the trace rises.
    slopes = -(misfit_slopes[:, count:] / ratio[:, None] + trace_slopes[:, count:])
    # The residuals have the covariance I - S, with S = H A⁻¹ Hᵀ, so SSE has 2 trace (I - S)².
    scatter = 2 * (np.diag(freedom) - trace_slopes[:, :count]) / np.outer(divisor, divisor)
    return Balance(ratio, freedom, slopes / divisor[:, None], scatter)


def _equations(
    criterion: Criterion, parameters: Floats, balance: Balance
) -> tuple[Floats, Floats, Floats]:
    """Weighted slopes and values, with any priors after the responses; the responses' weights."""
    p, chosen = criterion.problem.model.p, criterion.problem.intensities
    weights = np.sqrt(balance.freedom.clip(1) / 2)
    slopes = [weights[:, None] * balance.slopes, np.diag(parameters[chosen] / p.std[chosen])]
    values = [weights * np.log(balance.ratio), (parameters - p.values)[chosen] / p.std[chosen]]
    return np.vstack(slopes), np.hstack(values), weights


def _step(
    criterion: Criterion, parameters: Floats, balance: Balance, reach: float
) -> tuple[Floats, bool]:
    """The damped step in log Q within the bounds, and whether it gains next to nothing."""
    p, chosen = criterion.problem.model.p, criterion.problem.intensities
    if not chosen.size:
        return np.empty(0), True
    slopes, values, _ = _equations(criterion, parameters, balance)
    room = np.array([p.lower[chosen], p.upper[chosen]]) / parameters[chosen]
    lower, upper = np.log(room.clip(np.exp(-reach), np.exp(reach)))
    damped = np.vstack([slopes, _DAMPING * np.eye(len(chosen))])
    right = np.pad(-values, (0, len(chosen)))
    step = lsq_linear(damped, right, (lower - 1e-12, upper + 1e-12), "bvls").x
    before, after = (((values + slopes @ taken) ** 2).sum() for taken in (0 * step, step))
    return step, before - after < _TOLERANCE * (1 + 10 * before)
