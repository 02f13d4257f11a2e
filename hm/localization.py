"""Localization: keeping data from changing unknowns that they cannot know about.

With N members, unrelated quantities show sample correlations of about 1 / sqrt(N). A global update
acts on all of them, adding noise to the estimate and draining the ensemble's spread.
"""

import numpy as np

from hm.analysis import Analysis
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
