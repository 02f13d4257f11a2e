import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators.plants import extruder, neutralization


def test_the_ph_is_that_of_water_of_a_buffer_and_of_a_strong_base():
    found = neutralization.ph(np.array([0, 1, 0.0]), np.array([0, 0.5, 0.01]))
    assert_allclose(found, [7, -np.log10(1.8e-5), 12], atol=1e-3)


def test_a_step_of_base_arrives_after_its_delay_and_mixes_exponentially():
    flows = np.array([[10.0, 1.0]] * 5 + [[9.0, 2.0]] * 30)
    excess = 10 ** (neutralization.simulate(flows, (3, 3)) - 14)
    before, after = (0.05 - 0.032) / 11, (0.1 - 0.0288) / 11
    elapsed = 10 * np.maximum(np.arange(35) - 7, 0)
    assert_allclose(excess, after + (before - after) * np.exp(-elapsed * 11 / 1100), rtol=1e-4)


def test_the_tank_follows_daisys_record_without_a_delay(shared):
    record = np.loadtxt(shared / "data/ph/pHdata.dat")
    errors = [
        np.median(abs(neutralization.simulate(record[:, 1:3], delays) - record[:, 3]))
        for delays in ((0, 0), (2, 3))
    ]
    assert errors[0] < 0.03 < errors[1]


def test_a_thin_melt_is_newtonian_and_a_thick_one_thins_with_shear():
    index, speed = np.array([1e9, 1e9, 10, 10]), np.array([50, 100, 50, 100.0])
    pressure = extruder.readings(index, speed, np.full(4, 190.0), np.zeros(4))[:, 0]
    assert pressure[1] / pressure[0] == pytest.approx(2, rel=1e-3)
    assert 2**0.4 < pressure[3] / pressure[2] < 1.5
