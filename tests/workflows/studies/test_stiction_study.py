import pytest

from workflows.studies import study


def test_the_thesis_widths_are_recovered_and_sound_valves_are_not_flagged():
    found = study("stiction", repeats=1)
    assert found["S = 4: the trapezoid's width"] == pytest.approx(4, rel=0.05)
    assert found["J = 2: the trapezoid's height"] == pytest.approx(2, rel=0.1)
    assert found["Lag, wrong model: worst error for S > 2, %"] < 20
    assert found["Integrator, gain 0.7: worst error for S > 1, %"] < 15
    assert [row.ours for row in found.rows[-3:]] == ["no stiction"] * 3
