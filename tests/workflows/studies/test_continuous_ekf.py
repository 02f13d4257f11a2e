import pytest

from workflows.studies import study


def test_both_gains_reach_the_true_parameters_from_the_papers_guesses():
    findings = study("continuous-ekf")
    for gain in ("Riccati", "polynomial"):
        assert findings[f"Tanks: k11, {gain} gain"] == pytest.approx(0.8, rel=0.01)
        assert findings[f"Tanks: k22, {gain} gain"] == pytest.approx(1.5, rel=0.01)
        assert findings[f"Reactor: k0, {gain} gain"] == pytest.approx(7.93e15, rel=0.03)
