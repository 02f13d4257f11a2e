import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from simulators.plants.valve import Controller, Process, Valve, closed_loop


def stroked(valve, op):
    """With no process, a unit proportional controller passes its set point on to the valve."""
    loop = Process(0.0, 1.0), Controller(1.0, 0.0), valve
    return closed_loop(*loop, np.random.default_rng(0), np.zeros(len(op)), sp=op - 50).position


@given(st.floats(0.5, 10), st.floats(0.1, 1))
def test_after_a_reversal_op_travels_s_and_the_valve_jumps_by_j(stick, share):
    op = np.r_[np.arange(50, 70, 0.01), np.arange(70, 50, -0.01)]
    position = stroked(Valve(stick, share * stick), op)
    release = np.argmax(np.diff(position) < 0) + 1
    assert_allclose(70 - op[release], stick, atol=0.011)
    assert_allclose(position[release - 1] - position[release], share * stick, atol=0.011)


def test_after_a_pause_op_travels_only_j():
    op = np.r_[np.linspace(50, 60, 1001), np.linspace(60, 70, 1001)]
    position = stroked(Valve(4, 1), op)[1000:]
    assert_allclose(op[1000 + np.argmax(position > position[0])], 61, atol=0.011)


def test_a_valve_that_does_not_slide_climbs_in_steps_of_j():
    steps = np.diff(stroked(Valve(4, 2, slides=False), np.arange(50, 70, 0.01)))
    assert_allclose(steps[steps > 0], [2] * 9, atol=0.011)


def test_with_a_sound_valve_the_loop_is_its_transfer_function():
    rng = np.random.default_rng(1)
    disturbance, a = rng.normal(size=300), np.exp(-1 / 15)
    record = closed_loop(Process(2, 15, 3), Controller(0.8, 0.1), Valve(), rng, disturbance)
    poles = np.convolve([1, -a], [1, -1])
    zeros = np.convolve([0, 0, 0, 2 * (1 - a)], [0.8 * 1.1, -0.8])
    assert_allclose(record.pv, lfilter(poles, np.r_[poles, 0, 0] + zeros, disturbance), atol=1e-10)
