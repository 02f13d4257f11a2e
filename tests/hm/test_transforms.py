import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hm.transforms import Identity, Log, NormalScore


@pytest.mark.parametrize("transform", [Identity(), Log(), NormalScore(stats.triang(0.3, 1, 4))])
def test_a_round_trip_returns_the_value(transform):
    gaussian = np.linspace(-4, 4, 17)
    assert_allclose(transform.to_gaussian(transform.to_physical(gaussian)), gaussian, atol=1e-9)


@pytest.mark.parametrize("transform", [Log(), NormalScore(stats.uniform(1, 4))])
def test_a_wild_update_can_still_be_transformed_back(transform):
    assert np.isfinite(transform.to_gaussian(transform.to_physical(np.array([-1e5, 1e5])))).all()
