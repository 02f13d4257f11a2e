import numpy as np
import pytest

from simulators.plants.fermentor import YIELDS
from workflows.studies import fermentor_em, fermentor_recursive, filters


def test_filters_rank_as_in_the_thesis():
    found = filters.run(1, repeats=2, sizes=(500,))
    assert found["five particles: mean"] == pytest.approx(2.6946, abs=5e-5)
    for name in ("extended", "unscented", "ensemble", "particle"):
        assert found[f"random walk: {name}"] == pytest.approx(
            found["random walk: Kalman"], rel=0.03
        )
    assert found["walk, bimodal noise: particle"] < 0.8 * found["walk, bimodal noise: ensemble"]
    assert found["cubic: particle"] == pytest.approx(found["cubic: ensemble"], rel=0.25)


def test_every_smoother_finds_the_product_yield_from_a_short_record():
    found = fermentor_em.run(1, samples=120, iterations=6)
    for smoother in ("extended", "unscented", "particle"):
        assert found[f"{smoother}: product_yield"] == pytest.approx(2.2, rel=0.15)


def test_em_finds_both_yields_within_two_standard_errors_of_the_full_record():
    substrate, product = fermentor_em._refit(2000, np.random.default_rng(1))
    assert substrate == pytest.approx(2.5, abs=0.2) and product == pytest.approx(2.2, abs=0.05)


def test_both_filters_follow_the_step():
    found = fermentor_recursive.run(1)
    for filter in ("UKF", "EnKF"):
        for name, after, tolerance in (("substrate_yield", 1.5, 0.5), ("product_yield", 1.0, 0.2)):
            assert found[f"{filter}: {name} before"] == pytest.approx(YIELDS[name], abs=tolerance)
            assert found[f"{filter}: {name} after"] == pytest.approx(after, abs=tolerance)
