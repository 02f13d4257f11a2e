from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hm.process.stiction import LinearSystem, ProcessModel, estimate_inputs, valve_position


def random_system(rng, delay):
    A, B, G, C = (rng.normal(size=shape) for shape in [(4, 4), (4, 1), (4, 2), (3, 4)])
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    return LinearSystem(A, B, G, C, 0.1 * np.eye(4), np.diag([0.1, 0.2, 0.4]), delay)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 5))
def test_without_noise_any_input_is_recovered_exactly(seed, delay):
    rng = np.random.default_rng(seed)
    system, u, d = random_system(rng, delay), rng.normal(size=(40, 1)), rng.normal(size=(40, 2))
    x = np.zeros((40, 4))
    for k in range(delay, 40):
        x[k] = system.transition @ x[k - 1] + system.known @ u[k - delay]
        x[k] += system.unknown @ d[k - delay]
    found = estimate_inputs(system, u, x @ system.output.T, np.zeros(4), np.eye(4))
    assert_allclose(found.inputs[:-delay], d[:-delay], atol=1e-7)
    assert_allclose(found.states[delay:], x[delay:], atol=1e-7)
    assert np.isnan(found.inputs[-delay:]).all()


def test_it_is_the_kalman_filter_for_an_input_of_unbounded_variance():
    rng = np.random.default_rng(3)
    system, y = random_system(rng, 1), rng.normal(size=(200, 3))
    found = estimate_inputs(system, np.zeros(200), y, np.zeros(4), np.eye(4))
    A, G, H = system.transition, system.unknown, np.c_[system.output, np.zeros((3, 2))]
    x, P, both = np.zeros(4), np.eye(4), np.r_[G, np.eye(2)]
    for k in range(1, 200):
        mean, joint = np.r_[A @ x, 0, 0], 1e6 * both @ both.T
        joint[:4, :4] += A @ P @ A.T + system.process_noise
        gain = joint @ H.T @ np.linalg.inv(H @ joint @ H.T + system.measurement_noise)
        kept = np.eye(6) - gain @ H
        mean = mean + gain @ (y[k] - H @ mean)
        joint = kept @ joint @ kept.T + gain @ system.measurement_noise @ gain.T
        x, P = mean[:4], joint[:4, :4]
        assert_allclose(np.r_[found.states[k], found.inputs[k - 1]], mean, atol=1e-3)
        assert_allclose(found.covariances[k - 1], joint[4:, 4:], atol=1e-3)


def test_for_one_state_the_position_is_the_inverse_of_the_process():
    op, pv = np.random.default_rng(0).normal(size=(2, 50))
    a, y = np.exp(-1 / 5), pv - pv.mean()
    inverse = (y[3:] - a * y[2:-1]) / (-2 * (1 - a))
    assert_allclose(valve_position(op, pv, ProcessModel(-2, 5, 2)), inverse + op.mean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unknown": np.ones((4, 2))}, "full column rank"),
        ({"process_noise": 1.0}, "process_noise must be"),
        ({"delay": 0}, "delay must be"),
    ],
)
def test_an_impossible_system_is_refused(change, message):
    system = replace(random_system(np.random.default_rng(0), 1), **change)
    with pytest.raises(ValueError, match=message):
        estimate_inputs(system, np.zeros(9), np.zeros((9, 3)), np.zeros(4), np.eye(4))
