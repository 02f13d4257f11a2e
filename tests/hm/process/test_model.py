"""Equations, integrators, noise, records and results."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hm.process import Gaussian, Mixture, Model, Record, Unknown, extended_filter, simulate
from hm.process.kernels import OPERATIONS
from hm.process.record import as_record
from hm.process.symbolic import symbolic
from hm.process.tracing import _DERIVED

MATRIX = np.arange(9.0).reshape(3, 3)
NONE = np.empty(0)


def three(dynamics, **changes):
    settings = {"states": {"a": 0.1, "T": 0.2, "size": 0.3}, "outputs": "a", "measurement_noise": 1}
    return Model(dynamics, **settings | changes)


def accumulating(x, u, p):
    total = x[0]
    total += x[1]
    return total, x[0], 2.0


def of_ufunc(name):
    ufunc = getattr(np, name)
    if name.startswith("bitwise"):
        return lambda x, u, p: ufunc(x > 0.3, x < 0.6)
    return lambda x, u, p: ufunc(*(x, x[::-1])[: ufunc.nin])


STYLES = {name: of_ufunc(name) for name in (*OPERATIONS, *_DERIVED) if name != "where"} | {
    "names": lambda x, u, p: {"size": x.a, "a": x.T * x["size"], "T": x.size**2},
    "matrix": lambda x, u, p: MATRIX @ x + x @ MATRIX + np.dot(x, x) + MATRIX.dot(x),
    "roll": lambda x, u, p: np.roll(x, 1) * np.sum(x) - x.mean(),
    "array": lambda x, u, p: np.exp(np.array([x[0], x[1] * 2, x[2]])),
    "join": lambda x, u, p: np.concatenate([x[1:], [1.0]]),
    "where": lambda x, u, p: np.where(x > 0.5, np.clip(x, 0.6, 0.7), -x),
    "accumulate": accumulating,
}


@pytest.mark.parametrize("style", STYLES)
def test_compiled_and_symbolic_equations_are_the_function_itself(style):
    model = three(STYLES[style])
    members = np.random.default_rng(1).uniform(0.05, 0.95, (131, 3))
    assert not model.f.obstacle
    if style == "names":
        expected = np.transpose([members[:, 1] * members[:, 2], members[:, 2] ** 2, members[:, 0]])
    else:
        expected = np.array([STYLES[style](x, NONE, NONE) for x in members], float)
    assert_allclose(model.f(members, NONE, NONE), expected, rtol=1e-12, atol=1e-15)
    replayed = symbolic(model).dynamics(members.T, [], [], 0)
    assert_allclose(replayed.full().T, expected, rtol=1e-12, atol=1e-15)


def test_plain_python_works_slowly_and_says_so():
    model = three(lambda x, u, p: [math.exp(x.a) if x.a > 0 else 0.0, x.T, x.size])
    assert_allclose(model.f(np.array([[1.0, 2, 3], [-1, 2, 3]]), NONE, NONE)[:, 0], [np.e, 0])
    assert "np.where" in extended_filter(model, {"a": [1.0, 2]}).warnings[0]
    with pytest.raises(ValueError, match="exact derivatives, but in dynamics"):
        symbolic(model)


def logistic(**changes):
    settings = {"dynamics": lambda x, u, p, t: x * (1 - x) * 2 * t, "states": {"x": 0.1}}
    return Model(outputs="x", measurement_noise=1, continuous=True, **settings | changes)


def integration_error(**changes):
    times = np.array([0, 0.4, 2.0])
    found = simulate(logistic(**changes), times).states[:, 0]
    return float(abs(found - 1 / (1 + 9 * np.exp(-(times**2)))).max())


@pytest.mark.parametrize("integrator", ["rk45", "stiff"])
def test_adaptive_integrators_meet_their_tolerance(integrator):
    assert integration_error(integrator=integrator) < 2e-7


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_fixed_steps_have_their_order(integrator, order):
    coarse, fine = (integration_error(integrator=integrator, step=step) for step in (0.02, 0.01))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_a_member_that_blows_up_does_not_spoil_the_others():
    model = logistic(dynamics=lambda x, u, p: x**2)
    after = model.advance(np.array([[0.5], [5.0]]), NONE, NONE, 0, 1)[:, 0]
    assert after[0] == pytest.approx(1) and np.isnan(after[1])


def test_each_member_may_have_its_own_span():
    model, x = logistic(integrator="rk4", step=0.1), np.full((2, 1), 0.1)
    alone = [model.advance(x[:1], NONE, NONE, 0, span)[0] for span in (0.25, 1.0)]
    assert_array_equal(model.advance(x, NONE, NONE, 0, np.array([0.25, 1.0])), alone)


def test_an_algebraic_variable_is_solved_for():
    model = logistic(
        dynamics=lambda x, u, p: -x.z,
        states={"x": 8.0},
        algebraic={"z": 1.0},
        relations=lambda x, u, p: x.z**3 - x.x,
    )
    assert simulate(model, [0, 1.5]).states[1, 0] == pytest.approx(3**1.5, rel=1e-7)


def test_white_noise_gives_the_stationary_variance():
    model = logistic(dynamics=lambda x, u, p: -x, intensity=3.0)
    states = simulate(model, 2 * np.arange(800), rng=np.random.default_rng(1)).states
    assert float(states.var()) == pytest.approx(1.5, rel=0.15)


@pytest.mark.parametrize(
    "noise",
    [
        Gaussian([[4, 1e-6], [1e-6, 1e-12]], mean=[1, 0]),
        Mixture([Gaussian([1, 2], [3, 0]), Gaussian([2, 1], [-1, 1])], [1, 3]),
        {"a": stats.gamma(3), "T": 2.0},
    ],
)
def test_draws_have_the_stated_moments_and_the_marginal_density(noise):
    noise = (
        three(lambda x, u, p: x, outputs=["a", "T"], measurement_noise=noise).noises().measurement
    )
    draws, std = (
        noise.sample(np.random.default_rng(1), 40_000),
        np.sqrt(noise.covariance.diagonal()),
    )
    assert_allclose((draws.mean(axis=0) - noise.mean) / std, 0, atol=0.02)
    assert_allclose((np.cov(draws.T) - noise.covariance) / np.outer(std, std), 0, atol=0.04)
    grid = np.linspace(-20, 2, 2000)
    below = np.trapezoid(np.exp(noise.log_density(grid[:, None], np.array([True, False]))), grid)
    assert below == pytest.approx((draws[:, 0] < 2).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": lambda x, u, p: x[:2]}, "dynamics returns 2 values for 3"),
        ({"dynamics": lambda x, u, p: x.b}, "dynamics asks for .* x has a, T, size"),
        ({"dynamics": lambda x: x}, r"dynamics must be a function of \(x, u, p\)"),
        ({"dynamics": lambda x, u, p: None}, "dynamics returns nothing"),
        ({"outputs": ["y"]}, '"y" is not a state'),
        ({"states": ["a"]}, "states must map names"),
        ({"parameters": {"a": 1}}, "'a' is used twice"),
        ({"process_noise": [1, 2]}, "process_noise: it has size 2, for 3"),
        ({"process_noise": 2 - np.eye(3)}, "process_noise: .* not positive definite"),
        ({"process_noise": np.tri(3)}, "process_noise: .* not symmetric"),
        ({"process_noise": {"b": 1}}, 'process_noise: "b" is not one of'),
        ({"process_noise": "q"}, '"q" is not a parameter'),
        ({"measurement_noise": 0}, "measurement_noise is not positive definite"),
        ({"measurement_noise": -1}, "measurement_noise: a variance is negative"),
        ({"intensity": 1}, "continuous=True"),
        ({"continuous": True, "integrator": "rk4"}, "step goes with"),
    ],
)
def test_a_bad_model_names_its_argument(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(three(lambda x, u, p: x), **changes)


def driven():
    return three(lambda x, u, p: x * p.k, inputs=["q"], parameters={"k": Unknown(1, 0.1)})


def test_tables_of_every_kind_give_the_same_record():
    frame = pd.DataFrame({"q": [1, None, 2], "a": [3, pd.NA, 4], "time": [0, 0.5, 2]})
    dated = frame.set_index(pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.pop("time"), "h"))
    frame["time"] = [0, 0.5, 2]
    tables = [frame, frame.to_dict("list"), frame.set_index("time").to_xarray()]
    for table in [*tables, Record.from_table(driven(), dated, unit="h")]:
        record = as_record(driven(), table)
        assert_array_equal(record.times, [0, 0.5, 2])
        assert_array_equal(
            np.hstack([record.measurements, record.inputs]), [[3, 1], [np.nan, 1], [4, 2]]
        )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: {"a": [1]}, 'no columns "q"'),
        (lambda: {"a": ["high"], "q": [1]}, '"a" must be numbers'),
        (lambda: {"a": [1], "q": [None]}, '"q" is missing at sample 0'),
        (lambda: {"a": [1], "q": [1], "time": pd.to_datetime(["2020"])}, "unit="),
        (lambda: Record([0, 1, 1], [1, 2, 3]), "sample 2 is at 1"),
        (lambda: Record([0, 1], [1, 2, 3]), r"measurements has shape \(3,\)"),
        (lambda: Record([0, 1], [1, np.inf]), "sample 1 is infinite"),
        (lambda: Record([0, 1], [1, 2]), "inputs has 0 columns, for 1: q"),
    ],
)
def test_bad_data_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        as_record(driven(), data())


def test_a_result_is_labelled_in_its_table_and_its_plot():
    result = extended_filter(driven(), Record([0, 1, 2], [1, 2, 3], [0, 0, 0], {"a": 1.0}))
    frame = result.to_frame()
    assert frame["a"][0] == 1 and frame["k"][2] == result.parameters["k"] > 1
    assert result.interval("k")[1][0] == pytest.approx(1.196, abs=1e-3)
    assert [ax.get_ylabel() for ax in result.plot().axes] == ["a", "T", "size", "k"]
    with pytest.raises(KeyError, match="which has a, T, size, k"):
        result["b"]
