from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simulators.sagd.wells import Well, inflow


def random_well(seed, injects):
    rng = np.random.default_rng(seed)
    stream = rng.uniform(1, 2, 4) if injects else None
    index, head = rng.uniform(1, 5, 6), rng.uniform(0, 1, 6)
    well = Well(6, np.arange(6), index, head, stream, rng.uniform(1, 300), 90 + 20 * injects, 0)
    return well, rng.uniform(88, 112, 6), rng.uniform(0.1, 1, (6, 4)), rng.normal(size=(6, 4, 3))


@given(st.integers(0, 10_000), st.booleans())
def test_a_well_keeps_both_limits_meets_one_and_never_flows_backward(seed, injects):
    well, *cells = random_well(seed, injects)
    terms, sign = inflow(well, *cells), -1 if injects else 1
    spare_rate = well.rate - sign * terms.flow[:, 3].sum()
    spare_pressure = sign * (terms.pressure - well.bhp)
    assert (sign * terms.flow >= 0).all()
    assert_allclose(min(spare_rate, spare_pressure), 0, atol=1e-9)
    assert terms.on_rate == (spare_pressure > 0)


@given(st.integers(0, 10_000), st.booleans())
def test_the_derivatives_are_those_of_the_flow(seed, injects):
    well, pressure, mobile, slopes = random_well(seed, injects)
    well, nudge = replace(well, rate=np.inf), 1e-7
    terms = inflow(well, pressure, mobile, slopes)
    for unknown in range(3):
        moved = pressure + nudge * (unknown == 0), mobile + nudge * slopes[..., unknown]
        change = inflow(well, *moved, slopes).flow - terms.flow
        assert_allclose(change / nudge, terms.by_cell[..., unknown], atol=1e-4)
    change = inflow(replace(well, bhp=well.bhp + nudge), pressure, mobile, slopes).flow - terms.flow
    assert_allclose(change / nudge, terms.by_well, atol=1e-4)
