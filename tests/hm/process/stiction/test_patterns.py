import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hm.process.stiction import fit_ellipse, fit_trapezoid


@settings(max_examples=20)
@given(st.floats(0.1, 3), st.floats(0.01, 100))
def test_two_sinusoids_draw_an_ellipse_whose_width_follows_from_their_phase(phase, size):
    angle = np.linspace(0, 20, 300)
    points = 50 + 3 * np.sin(angle), size * np.sin(angle - phase)
    ellipse = fit_ellipse(*points)
    assert_allclose(ellipse.width, 6 * np.sin(phase), rtol=1e-6)
    assert ellipse.error < 0.002


def test_a_sound_valve_draws_a_line():
    op = np.random.default_rng(0).normal(size=100)
    assert_allclose(fit_ellipse(op, 2 * op)[1:], 0, atol=1e-12)


def test_a_trapezoids_corners_are_found():
    corners = np.array([[40, 10], [45, 10], [47, 13], [44, 13], [40, 10]])
    points = [np.interp(np.linspace(0, 4, 400), range(5), axis) for axis in corners.T]
    trapezoid = fit_trapezoid(*points)
    assert_allclose(trapezoid.outline, corners, atol=0.05)
    assert_allclose(trapezoid.width, 4, atol=0.05)
    assert trapezoid.error < fit_ellipse(*points).error / 5
