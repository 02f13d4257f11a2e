import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from hm import scores

OBSERVED = np.array([[1.0, 5.0], [2.0, np.nan], [3.0, 5.0], [np.nan, np.nan]])
ERROR = np.array([[1.0, 2.0]] * 4)
SIMULATED = np.array([[[2.0, 7.0], [2.0, 99.0], [3.0, 1.0], [50.0, 50.0]]])


def test_wmse_sums_over_series_and_averages_over_observed_times():
    assert_allclose(scores.wmse(SIMULATED, OBSERVED, ERROR), (1 + 1 + 4) / 3)


def test_misfit_is_per_datum():
    assert_allclose(scores.misfit(SIMULATED, OBSERVED, ERROR), (1 + 1 + 4) / 5)


def test_a_constant_series_has_no_r2_and_is_left_out_of_the_average():
    assert_allclose(scores.r2_by_series(SIMULATED, OBSERVED), [[0.5, np.nan]])
    assert_allclose(scores.r2(SIMULATED, OBSERVED), 0.5)
    assert np.isnan(scores.r2(SIMULATED[..., 1:], OBSERVED[:, 1:])).all()


def test_a_constant_whose_mean_rounds_still_has_no_r2():
    observed = np.full((7, 1), 0.1)
    assert np.isnan(scores.r2_by_series(observed[None] + 1, observed)).all()


def test_predicting_the_mean_scores_zero():
    assert_allclose(scores.r2(np.full((1, 4, 2), 2.0), OBSERVED), 0)


def test_a_blow_up_is_a_runaway_but_a_lone_breakthrough_is_not():
    simulated = np.zeros((5, 2, 1))
    simulated[1, 1], simulated[3, 0] = 900.0, 1e12
    found = scores.runaway_members(simulated, np.zeros((2, 1)), np.full((2, 1), 0.01))
    assert_array_equal(found[:, 0], [False, False, False, True, False])


def test_a_blow_up_is_found_beside_a_large_cumulative():
    simulated = np.array([0.5e9, 1e9, 4e9, 1e12]).reshape(4, 1, 1)
    found = scores.runaway_members(simulated, np.array([[1e9]]), np.array([[5e7]]))
    assert_array_equal(found[:, 0], [False, False, False, True])
