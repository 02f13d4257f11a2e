"""Localization: keeping data from changing unknowns that they cannot know about.

With N members, unrelated quantities show sample correlations of about 1 / sqrt(N). A global update
acts on all of them, adding noise to the estimate and draining the ensemble's spread.
"""

from collections.abc import Iterable

import numpy as np

from hm.analysis import Analysis, departures
from hm.arrays import Floats, Indices, Mask


def regional_increment(analysis: Analysis, ensemble: Floats, region: Indices, sees: Mask) -> Floats:
    """A separate analysis for each region, from the data it sees (Chitralekha, section 6.2.2).

    `region` gives each unknown's row of `sees`, which is (region, datum).
    """
    increment = np.zeros_like(ensemble)
    for number in np.unique(region):
        if sees[number].any():
            inside = region == number
            increment[:, inside] = analysis.of(sees[number]).increment(ensemble[:, inside])
    return increment


def tapered_increment(
    analysis: Analysis, ensemble: Floats, tapers: Iterable[tuple[Indices, Floats]]
) -> Floats:
    """The update with the Kalman gain multiplied, entry by entry, by a taper.

    Each item of `tapers` is a group of data, such as a well's, and the weight that they share at
    each unknown. Unknowns of weight zero cost nothing.
    """
    spread = departures(ensemble)
    increment = np.zeros_like(ensemble)
    for data, taper in tapers:
        reached = np.flatnonzero(taper)
        gain = analysis.gain[data] @ spread[:, reached]
        increment[:, reached] += analysis.innovations[:, data] @ (gain * taper[reached])
    return increment


def adaptive_increment(analysis: Analysis, ensemble: Floats) -> Floats:
    """The update with each correlation discounted by its own sampling error.

    The columns of U are the independent patterns in which the members' predictions differ, and the
    update is a regression of each unknown on them. A sample correlation ρ has a variance of about
    (1 + ρ²) / N, so the factor that minimises a coefficient's expected squared error is

        ρ² / (ρ² + (1 + ρ²) / N)      (Furrer and Bengtsson, 2007)

    Nothing needs tuning. Tapering patterns and not single data keeps the cancellation among
    redundant data intact, and makes the cost, 2 n N min(N, m), independent of their number.
    """
    u, s, vt = analysis.decomposition
    members = len(ensemble)
    anomalies = departures(ensemble)
    anomalies -= anomalies.mean(axis=0)
    coefficients = u.T @ anomalies
    squares = coefficients**2
    noise = np.einsum("mc,mc->c", anomalies, anomalies) / members + np.finfo(float).tiny
    coefficients *= squares / (squares * (1 + 1 / members) + noise)
    weights = analysis.innovations @ vt.T * (s / (1 + s**2)) / np.sqrt(members - 1)
    return weights @ coefficients


def gaspari_cohn(distance: Floats) -> Floats:
    """The fifth-order taper of Gaspari and Cohn (1999): 1 at distance 0, and 0 from 1 on."""
    z = 2 * np.minimum(distance, 1.0)
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    far = (2 - z) ** 4 * (z**2 + 2 * z - 1 / 2) / (12 * np.maximum(z, 1))
    return np.where(z <= 1, near, far)
