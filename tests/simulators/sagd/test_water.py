import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators.sagd import water

IAPWS97 = pytest.importorskip("iapws").IAPWS97


@pytest.mark.parametrize("temperature", np.linspace(280, 620, 18))
def test_the_saturation_line_follows_the_steam_tables(temperature):
    pressure = water.boiling_pressure(temperature)
    assert_allclose(water.boiling_temperature(pressure), temperature)
    for quality, ours in enumerate([water.liquid(pressure, temperature), water.vapour(pressure)]):
        table = IAPWS97(T=temperature, x=quality)
        assert_allclose([pressure, ours.density], [10 * table.P, table.rho], rtol=2e-3)
        assert_allclose(ours.enthalpy, table.h, atol=2)
        assert_allclose(ours.viscosity, 1000 * table.mu, rtol=0.02)


@pytest.mark.parametrize("pressure", [10, 50, 150])
def test_compressed_water_follows_the_steam_tables(pressure):
    for temperature in np.linspace(280, water.boiling_temperature(pressure) - 1, 12):
        table, ours = IAPWS97(T=temperature, P=pressure / 10), water.liquid(pressure, temperature)
        assert_allclose(ours.density, table.rho, rtol=3e-3)
        assert_allclose(ours.enthalpy, table.h, atol=5)
