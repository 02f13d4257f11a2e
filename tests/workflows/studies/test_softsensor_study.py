import numpy as np
import pytest

from grids.errors import InputError
from workflows.studies import softsensor, study


def test_svr_beats_the_plants_formula_and_the_bias_update_helps_both():
    rows, _ = softsensor.melt_index(np.random.default_rng(1))
    error = {row.what.partition(": ")[2]: row.ours for row in rows}
    assert error["SVR, bias updated"] < error["SVR, raw"] < error["eq. 2.12, bias updated"]
    assert error["eq. 2.12, bias updated"] < error["eq. 2.12, raw"]


def test_searched_delays_beat_unit_delays_on_the_tank():
    rows, _ = softsensor.delayed_tank(np.random.default_rng(1), steps=450)
    found = {row.what.removeprefix("tank: "): row.ours for row in rows}
    assert found["free-run R², %: delays found"] > found["free-run R², %: unit delays"]
    assert found["one-step R², %"] > 80


def test_on_daisys_record_the_base_has_the_thesiss_delay(shared, monkeypatch):
    monkeypatch.setattr(softsensor, "_BOUNDS", {"max_delay": (1, 4), "max_na": 1, "max_nb": (1, 4)})
    found = study("softsensor", data=shared / "data/ph/pHdata.dat")
    assert found["delays"] == "[1, 3]"
    assert found["free-run R², %: delays found"] > max(78, found["free-run R², %: unit delays"])


def test_another_kind_of_record_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,4\n")
    with pytest.raises(InputError, match="DaISy"):
        study("softsensor", data=tmp_path / "a.csv")
