from datetime import datetime, timedelta
from itertools import accumulate

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators.deck import read_deck, read_schedule
from simulators.deck.schedule import DAY, report_steps, seconds_of
from simulators.deck.template import Launch, Template

START = datetime(1999, 12, 30, 6)
moments = st.sets(st.integers(1, 400 * DAY), min_size=1, max_size=8).map(sorted)


def parsed(folder, text):
    (folder / "A.DATA").write_text(text)
    deck = read_deck(folder / "A.DATA")
    return deck, read_schedule(deck)


def targets(schedule):
    return [(second, k.record().items) for second, k in schedule.controls if k.name == "WELTARG"]


def test_dates_and_time_steps_add_up(tmp_path):
    text = "RUNSPEC\nSTART\n 30 JUN 2000 /\nSCHEDULE\nTSTEP\n 2*0.25 /\nDATES\n 1 'JLY' 2000 /\n"
    _, schedule = parsed(tmp_path, text + " 2 jul 2000 '18:00:00' /\n/\nTSTEP\n 1D1 /\n")
    assert [step / DAY for step in schedule.steps] == [0.25, 0.5, 1, 2.75, 12.75]


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 90 * DAY), st.booleans()), max_size=8), moments)
def test_editing_adds_the_wanted_steps_and_moves_no_control(tmp_path_factory, lengths, wanted):
    folder = tmp_path_factory.mktemp("deck")
    own = list(accumulate(length for length, _ in lengths))
    text = "RUNSPEC\nSTART\n 30 DEC 1999 06:00:00 /\nSCHEDULE\nWELTARG\n P ORAT 0 /\n/\n"
    for end, (length, dated) in zip(own, lengths, strict=True):
        date = f"DATES\n {START + timedelta(seconds=end):%d %b %Y %H:%M:%S} /\n/\n"
        text += date if dated else f"TSTEP\n {length / DAY!r} /\n"
        text += f"WELTARG\n P ORAT {end} /\n/\n"
    deck, schedule = parsed(folder, text)
    launch = Launch(report_steps(schedule.steps, wanted), [])
    _, edited = parsed(folder, Template.of(deck, schedule).text(launch))
    assert set(edited.steps) == {*wanted, *(end for end in own if end <= wanted[-1])}
    assert targets(edited) == [(t, ("P", "ORAT", str(t))) for t in [0, *own] if t < wanted[-1]]


@given(moments, moments, moments, st.data())
def test_a_restart_numbers_its_steps_as_the_run_that_saved(own, first, later, data):
    saved = data.draw(st.sampled_from(first))
    saving = report_steps(own, first)
    number = saving.index(saved) + 1
    restarted = report_steps(own, [saved + second for second in later], saving[:number])
    assert restarted.index(saved) + 1 == number
    assert (np.diff(restarted) > 0).all()
    assert {step for step in own if step <= restarted[-1]} <= set(restarted)


@given(st.integers(DAY, 30_000 * DAY))
def test_a_day_rounded_to_float32_is_its_step_and_the_next_day_is_not(step):
    day = float(np.float32(step / DAY))
    same, following = seconds_of([day, day + 1], [step])
    assert same == step
    assert abs(following - (day + 1) * DAY) <= 0.5
