import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from grids.errors import InputError
from workflows.inputs.options import TableOptions
from workflows.process.historian import read_historian

TIMES = pd.date_range("2024-03-01 23:58:20", periods=40, freq="10s")
WIDE = pd.DataFrame({"time": TIMES, "F1.OP": np.arange(40) + 0.5, "F1.PV": 90.5 - np.arange(40)})
LONG = WIDE.melt("time", var_name="tag")
FAILED = np.isin(np.arange(40), [0, 7])


@pytest.fixture
def read(tmp_path):
    def read(table, time=None, **settings):
        table.to_csv(tmp_path / "log.csv", index=False)
        return read_historian(tmp_path / "log.csv", TableOptions(), time, **settings)

    return read


@pytest.mark.parametrize(
    "table",
    [
        WIDE[::-1],
        WIDE.loc[WIDE.index.repeat(2)],
        pd.concat([WIDE[:30], WIDE[10:]]),
        pd.concat([WIDE[["time", "F1.OP"]], WIDE[["time", "F1.PV"]]]),
        WIDE.assign(time=TIMES.floor("min")),
        WIDE.assign(time=TIMES.time),
        WIDE.assign(Quality="Good"),
        LONG,
        LONG.sort_values("time", ascending=False)[["tag", "time", "value"]].assign(Quality=192),
        WIDE.set_axis(["time", "OP", "PV"], axis=1)
        .assign(loop="F1")
        .pipe(lambda one: pd.concat([one, one.assign(loop="F2", OP=0)])),
    ],
)
def test_every_layout_gives_the_same_series(read, table):
    found = read(table)
    assert sorted(found.names)[:2] == ["F1.OP", "F1.PV"] and "Quality" not in found.names
    assert_allclose(found.times, 10 * np.arange(40))
    for name in ("F1.OP", "F1.PV"):
        assert_array_equal(found.numbers(name), WIDE[name])


@pytest.mark.parametrize(
    "table",
    [
        WIDE.assign(**{"F1.PV": WIDE["F1.PV"].astype(object).mask(FAILED, "I/O Timeout")}),
        WIDE.assign(**{"F1.PV.Quality": np.where(FAILED, 0, 192), "F1.OP.Quality": 192}),
        WIDE.assign(**{"Status 2": np.where(FAILED, "Bad Input", "Good")}),
        LONG.assign(quality=["Good"] * 40 + list(np.where(FAILED, "Uncertain", "Good"))),
    ],
)
def test_a_failed_reading_is_missing_and_a_note_says_so(read, table):
    found = read(table)
    assert found.names == ["F1.OP", "F1.PV"]
    assert_array_equal(found.numbers("F1.PV"), WIDE["F1.PV"].mask(FAILED))
    assert_array_equal(found.numbers("F1.OP"), WIDE["F1.OP"])
    assert "missing (2 in all)" in found.table.notes[-1]


def test_a_products_quality_and_a_pumps_status_are_tags(read):
    found = read(WIDE.assign(Quality=180 + np.arange(40), Status=FAILED * 1))
    assert found.names[2:] == ["Quality", "Status"] and found.numbers("F1.PV")[0] == 90.5


def test_a_long_tables_unknown_qualities_are_not_passed_over_in_silence(read):
    assert "under Status are unknown" in read(LONG.assign(Status=[0, 3] * 40)).table.notes[0]


def test_a_wide_table_stays_wide_whatever_its_columns_are_called(read):
    found = read(WIDE.assign(Test=["first"] * 20 + ["second"] * 20, Result=1.5))
    assert found.names == ["F1.OP", "F1.PV", "Test", "Result"]


def test_a_tag_with_its_own_column_of_times_keeps_them(read):
    table = WIDE.copy()
    table.insert(2, "time.1", pd.Series(TIMES[:30] - pd.Timedelta("5s")))
    found = read(table.assign(**{"F1.PV": WIDE["F1.PV"][:30]}))
    assert_allclose(found.times[np.isfinite(found.numbers("F1.OP"))], 5 + 10 * np.arange(40))
    assert_allclose(found.times[np.isfinite(found.numbers("F1.PV"))], 10 * np.arange(30))


def test_a_few_repeated_or_stray_times_are_mended_with_a_note(read):
    times = TIMES.to_numpy().copy()
    times[5], times[20] = times[4], times[10] + np.timedelta64(3, "s")
    found = read(WIDE.assign(time=times))
    assert_array_equal(found.numbers("F1.OP"), WIDE["F1.OP"].drop([4, 20]))
    assert "line 22: rows that go back" in found.table.notes[0]
    assert "last counts, as at log.csv line 7" in found.table.notes[1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.assign(time=np.arange(40) % 20), "line 22: the time repeats that of line 2"),
        (WIDE.assign(time=np.arange(40) % 20.5), "line 23: the time is out of order with line 22"),
        (WIDE.assign(time=TIMES.floor("min"), unit=list("ab") * 20), "the time repeats"),
        (LONG.astype(object).replace(80.5, "8O.5"), 'line 52: "8O.5" under F1.PV'),
    ],
)
def test_what_cannot_be_one_series_is_refused_with_its_place(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table).numbers("F1.PV")


def test_a_laboratory_lists_its_results_in_any_order(read):
    found = read(LONG.assign(unit="bar").sample(frac=1, random_state=0), laboratory=True)
    assert_array_equal(found.numbers("F1.PV"), WIDE["F1.PV"])
    assert found.unit_of("F1.PV") == "bar"


def test_two_files_with_offsets_from_utc_meet_on_one_clock(read):
    local = TIMES.tz_localize("+02:00")
    ours = read(WIDE.assign(time=local))
    theirs = read(WIDE.assign(time=local.tz_convert("UTC").strftime("%FT%TZ"))[3:])
    assert_allclose(ours.times_of(theirs), ours.times[3:])


def test_a_named_column_of_clock_times_keeps_its_dates(read):
    times = TIMES + (np.arange(40) > 20) * pd.Timedelta(days=2)
    found = read(WIDE.assign(date=times.date, time=times.time), "time")
    assert found.times[-1] == 390 + 2 * 86_400
