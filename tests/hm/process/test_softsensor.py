import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import check_estimator

from hm.process.softsensor import (
    Lags,
    NarxSearch,
    NarxSVR,
    NonlinearLeastSquares,
    SteadyStateSVR,
    bias_updated,
    cherkassky_ma,
    tuned,
)
from hm.process.softsensor.search import parsimonious

NAN = np.nan
FIXED = {"C": 10.0, "epsilon": 0.05, "gamma": 0.1}
IN_TIME_ORDER = {
    "check_methods_sample_order_invariance": "a row depends on those before it",
    "check_methods_subset_invariance": "a row depends on those before it",
}


def plant(rows=300, inputs=2):
    """y(t) depends on y(t−1), u₁(t−2) and u₂(t−3), and on u₃(t−1) if there is one."""
    rng = np.random.default_rng(0)
    u, y = rng.uniform(-1, 1, (rows, inputs)), np.zeros(rows)
    for t in range(3, rows):
        y[t] = 0.6 * y[t - 1] + np.tanh(2 * u[t - 2, 0]) + u[t - 3, 1] + u[t - 1, 2:3].sum()
    return u, y + rng.normal(0, 0.02, rows)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    ("estimator", "excused"),
    [
        (SteadyStateSVR(), {}),
        (NonlinearLeastSquares(), {}),
        (NarxSVR(delays=0), IN_TIME_ORDER),
        (NarxSearch(NarxSVR(**FIXED), min_delay=0, max_delay=0, max_na=1, max_nb=1), IN_TIME_ORDER),
    ],
    ids=["steady", "least squares", "narx", "search"],
)
def test_scikit_learns_own_checks_pass(estimator, excused):
    results = check_estimator(estimator, expected_failed_checks=excused)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_the_plain_numbers_predict_as_scikit_learns_pipeline_does():
    X, y = plant(700)
    y = np.exp(y / 3 + X[:, 0])
    pipeline = make_pipeline(StandardScaler(), SVR(**FIXED))
    theirs = TransformedTargetRegressor(pipeline, transformer=StandardScaler()).fit(X, np.log(y))
    ours = SteadyStateSVR(**FIXED, log_target=True).fit(X, y)
    assert_allclose(ours.predict(X), np.exp(theirs.predict(X)), rtol=2e-3)


def test_units_do_not_matter():
    X, _ = plant()
    y = np.sin(3 * X[:, 0]) + X[:, 1]
    other = X * [1e9, 1e-6] + [0, 273]
    rescaled = SteadyStateSVR().fit(other, 1e4 * y + 7).predict(other)
    assert_allclose((rescaled - 7) / 1e4, SteadyStateSVR().fit(X, y).predict(X), atol=5e-3)


def test_cherkassky_and_mas_rule_finds_the_noise():
    rng = np.random.default_rng(1)
    X = rng.uniform(0, 1, (5000, 1))
    y = -4 + np.sin(6 * X[:, 0]) + rng.normal(0, 0.2, 5000)
    C, epsilon = cherkassky_ma(X, y)
    assert pytest.approx(max(abs(y.mean() - 3 * y.std()), abs(y.mean() + 3 * y.std()))) == C
    assert epsilon == pytest.approx(3 * 0.2 * np.sqrt(np.log(5000) / 5000), rel=0.04)


def test_rows_with_a_hole_are_left_out_of_the_fit_and_get_no_prediction():
    X, y = plant(60)
    X[5, 0], y[10:30] = NAN, NAN
    whole = np.isfinite(X.sum(axis=1) + y)
    predicted = SteadyStateSVR().fit(X, y).predict(X)
    assert_allclose(predicted, SteadyStateSVR().fit(X[whole], y[whole]).predict(X))
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [5]


def test_a_constant_target_is_predicted():
    X, _ = plant(30)
    assert_allclose(NarxSVR().fit(X, np.full(30, 4.0)).predict(X), 4)


@pytest.fixture(scope="module")
def narx():
    return NarxSVR(2, (1, 2), (2, 2), **FIXED).fit(*plant(200))


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([0.0, 0.5, 1.0]))
def test_predictions_are_those_of_the_recursion_written_out(narx, seed, share):
    rng = np.random.default_rng(seed)
    u, y = plant(600)
    u[rng.integers(5, 600, 4), 1] = NAN
    y[2:][rng.random(598) >= share] = NAN
    model, fed, expected = narx.model_, list(y[:2]), []
    for t in range(2, 600):
        x = [fed[-1], fed[-2], u[t - 2, 0], u[t - 2, 1], u[max(t - 3, 0), 1]]
        expected.append(z := model.expansion(np.array([x]))[0])
        own = fed[-1] if np.isnan(z) else np.clip(z, *model.bounds)
        fed.append(own if np.isnan(y[t]) else y[t])
    assert_allclose(narx.predict(u, y)[2:], expected, atol=1e-10)


@pytest.mark.parametrize("row", [0, 1, 40])
def test_a_prediction_uses_no_measurement_of_its_own_row_or_later(narx, row):
    u, y = plant(60)
    changed = y + (np.arange(60) >= row)
    before, after = narx.predict(u, y), narx.predict(u, changed)
    assert_array_equal(before[: row + 1], after[: row + 1])
    assert before[row + 1] != after[row + 1]


def test_the_free_run_of_an_unstable_model_does_not_run_away():
    growing = 1.1 ** np.arange(30)
    model = NarxSVR(C=1e3, epsilon=0.001, gamma=0.01).fit(np.zeros((30, 1)), growing)
    assert model.predict(np.zeros((200, 1))).max() == pytest.approx(1.1 * growing[-1], rel=0.03)


@pytest.mark.parametrize(("inputs", "max_na"), [(2, 2), (5, 1)], ids=["all", "one at a time"])
def test_the_search_finds_the_delays_and_orders(inputs, max_na):
    u, y = plant(300, inputs)
    search = NarxSearch(
        NarxSVR(C=10, epsilon=0.1, gamma=0.02), max_delay=3, max_na=max_na, max_nb=2
    )
    lags = search.fit(u[:200], y[:200]).lags_
    assert lags.delays[:3] == (2, 3, 1)[:inputs] and lags.na == 1
    assert len(search.scores_) < 100
    assert search.score(u[200:], y[200:]) > 0.9


def test_the_search_finds_a_delay_from_sparse_results():
    u, _ = plant(900, 2)
    y = np.where(np.arange(900) % 15 == 14, np.roll(u[:, 0], 4) + np.roll(u[:, 1], 1), NAN)
    search = NarxSearch(NarxSVR(**FIXED), max_delay=(5, 2), max_na=0, max_nb=1).fit(u, y)
    assert search.lags_ == Lags(0, (1, 1), (4, 1))


@pytest.mark.parametrize(
    ("scores", "chosen"),
    [
        ({(3, 3): 0.90, (2, 2): 0.82, (1, 1): 0.815, (3, 1): 0.89}, (2, 2)),
        ({(3, 3): 0.90, (2, 2): 0.80, (1, 1): 0.5}, (3, 3)),
        ({(1, 3): 0.90, (1, 2): 0.85, (2, 1): 0.89}, (1, 2)),
        ({(2, 2): -1.0, (1, 1): -1.05}, (1, 1)),
    ],
)
def test_lower_orders_may_cost_a_tenth_of_the_fit(scores, chosen):
    found = parsimonious({Lags(na, (nb,), (1,)): r2 for (na, nb), r2 in scores.items()}, 0.1)
    assert (found.na, *found.nb) == chosen


def test_tuning_improves_on_the_rule_and_keeps_what_was_given():
    X, _ = plant(200)
    X[:, 0] += np.linspace(0, 4, 200)
    y = X @ [1, 2]
    plain, best = (
        SteadyStateSVR(epsilon=0.05),
        tuned(SteadyStateSVR(epsilon=0.05), X[:140], y[:140]),
    )
    scores = [one.fit(X[:140], y[:140]).score(X[140:], y[140:]) for one in (plain, best)]
    assert scores[0] < 0.9 < scores[1] and best.epsilon == 0.05


def test_least_squares_recovers_a_formulas_coefficients():
    X = plant(50)[0] + 2
    y = np.exp(1.5 - 0.7 * X[:, 0] ** 0.4) / X[:, 1] ** 2

    def formula(X, c):
        return c[0] + c[1] * X[:, 0] ** c[2] - 2 * np.log(X[:, 1])

    fitted = NonlinearLeastSquares(formula, [1, -1, 1], log_target=True).fit(X, y)
    assert_allclose(fitted.coef_, [1.5, -0.7, 0.4], rtol=1e-5)
    assert_allclose(fitted.predict(X), y, rtol=1e-6)


def test_a_late_result_is_compared_with_the_prediction_for_its_drawing():
    predicted, laboratory = [1.0, 2, 3, 4, 5], [NAN, 4, NAN, NAN, NAN]
    assert_allclose(bias_updated(predicted, laboratory, delay=2), [1, 2, 3, 6, 7])
    assert_allclose(bias_updated(predicted, laboratory, log_target=True), [1, 2, 6, 8, 10])
    late = bias_updated(predicted, laboratory, [0, 1, 2, 3, 60], delay=30, gain=0.5)
    assert_allclose(late, [1, 2, 3, 4, 6])


def test_the_bias_closes_on_an_offset_geometrically():
    assert_allclose(bias_updated(np.zeros(9), np.ones(9), gain=0.3), 1 - 0.7 ** np.arange(9))


def test_an_overtaken_result_is_not_used():
    corrected = bias_updated(np.zeros(6), [5, 1, *[NAN] * 4], delay=[4, 1, 0, 0, 0, 0])
    assert_allclose(corrected, [0, 0, 1, 1, 1, 1])


def test_one_surprising_result_is_doubted_and_two_are_believed():
    corrected = bias_updated(np.zeros(6), [1, 50, 1, 9, 9, NAN], limit=3)
    assert_allclose(corrected, [0, 1, 1, 1, 1, 9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: SteadyStateSVR(log_target=True).fit(X, -abs(y)), "sample 0"),
        (lambda X, y: NarxSVR(nb=[1, 2, 3]).fit(X, y), "3 entries for 2 inputs"),
        (lambda X, y: NarxSVR(delays=-1).fit(X, y), "0 or more"),
        (lambda X, y: NarxSVR(delays=40).fit(X, y), "0 have the target"),
        (lambda X, y: NarxSearch(max_delay=0).fit(X, y), "min_delay"),
        (lambda X, y: NonlinearLeastSquares(np.dot).fit(X, y), "initial"),
        (lambda X, y: bias_updated(y, y, delay=-1), "delay"),
        (lambda X, y: bias_updated(y, y, times=y), "go back"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(*plant(30))
