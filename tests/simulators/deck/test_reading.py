import pickle

import pytest

from grids.errors import InputError
from simulators.deck import read_deck, read_schedule, read_wells
from simulators.deck.template import Launch, Template
from simulators.deck.vectors import summary_keywords

HEAD = "RUNSPEC\nDIMENS\n 4 3 2 /\nSTART\n 1 JAN 2000 /\nGRID\n"
LARGE = "ZCORN\n" + "1000.25 1000.5 1000.75 1001\n" * 20_000 + "/\n"


@pytest.fixture
def deck_of(tmp_path):
    def read(text, files=(), **options):
        for name, content in {"A.DATA": text, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_deck(tmp_path / "A.DATA", **options)

    return read


def written(deck, steps=(86400,)):
    return Template.of(deck, read_schedule(deck)).text(Launch(steps, ["FOPT"]))


@pytest.mark.parametrize(
    "include",
    [
        "INCLUDE\n 'sub dir/deep/poro.inc' /",
        "include -- it's here\n -- 'not/this' /\n 'SUB DIR\\Deep\\PORO.INC'\n/ nor this",
        "INCLUDE './sub dir/deep/poro.inc'/",
        "PATHS\n 'D' 'sub dir/deep' /\n/\nINCLUDE\n $D/poro.inc /",
        "INCLUDE\n 'sub dir/outer.inc' /",
    ],
)
def test_an_include_is_found_however_it_is_named(deck_of, tmp_path, include):
    files = {
        "sub dir/deep/poro.inc": "PORO\n 24*0.2 /",
        "sub dir/outer.inc": "INCLUDE\n 'sub dir/deep/poro.inc' /\nENDINC\nPORO\n 24*9 /",
    }
    located = []
    deck = deck_of(HEAD + include, files, locate=lambda path: located.append(path) or path)
    assert [k.record().items for k in deck.find("PORO", section="GRID")] == [("0.2",) * 24]
    assert located[-1] == tmp_path / "sub dir/deep/poro.inc"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encoding_and_line_ends_do_not_matter(deck_of, encoding, line_end):
    text, large = HEAD + "-- Ekofisk sør\nINCLUDE\n 'z' /\n", LARGE.replace("\n", line_end)
    deck = deck_of(text.replace("\n", line_end).encode(encoding), {"z": large.encode(encoding)})
    assert deck.dimensions == (4, 3, 2)
    assert deck.require("ZCORN").text.strip() == LARGE.strip()
    assert (LARGE in written(deck)) == ((encoding, line_end) != ("cp1252", "\r\n"))


def test_titles_comments_and_skipped_text_are_not_keywords(deck_of):
    deck = deck_of(
        "RUNSPEC\nTITLE\nEND\n--GAS\nSKIP\nINCLUDE\n 'absent' /\nENDSKIP\nOIL -- <A>\n"
        "SCHEDULE ====\nDATES\n 2 JAN 1983 / <B>\nSKIP\n 3 JAN 1983 /\nENDSKIP\n/\nEND\nTSTEP\n 9"
    )
    assert [k.name for k in deck.keywords if k.name] == [
        "RUNSPEC", "TITLE", "OIL", "SCHEDULE", "DATES",
    ]  # fmt: skip
    assert deck.require("OIL").line == 9
    assert not any(k.placeholders for k in deck.keywords)
    assert read_schedule(deck).steps == (86400,)


def test_large_text_stays_out_of_the_pickle_and_reaches_the_member(deck_of, tmp_path):
    files = {"z.inc": LARGE, "edited.inc": LARGE + "MULTZ\n 24*<M> /\n", "g.EGRID": b"\0"}
    text = HEAD + LARGE + "INCLUDE\n z.inc /\nINCLUDE\n edited.inc /\nGDFILE\n 'G.egrid' U /\n"
    deck = deck_of(text, files)
    template = Template.of(deck, read_schedule(deck))
    assert len(pickle.dumps(template)) < 3000
    (member := tmp_path / "member").mkdir()
    again = read_deck(template.write(Launch([1], []), {"M": 0.5}, member))
    assert [k.text.strip() for k in again.find("ZCORN")] == [LARGE.strip()] * 3
    assert again.require("MULTZ").record().number(23) == 0.5
    assert again.require("GDFILE").record().text(1) == "U"
    assert {p.resolve().name for p in (member / "include").iterdir()} == {"z.inc", "g.EGRID"}


def test_the_decks_own_reports_are_kept_only_for_a_run_by_hand(deck_of):
    deck = deck_of(HEAD + "SCHEDULE\nRPTSCHED\n RESTART\n/\nRPTRST\n BASIC=4 /\n")
    template = Template.of(deck, read_schedule(deck))
    assert "RESTART" not in written(deck) and "BASIC" not in written(deck)
    assert "BASIC=4" in template.text(Launch([1], [], by_hand=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("INCLUDE\n 'a.data' /", "line 7: a.data includes itself"),
        ("INCLUDE\n 'n0' /", "nested more than 32 deep"),
        ("INCLUDE\n 'n10.inc' /", 'line 7: INCLUDE finds no file .*did you mean "n10"'),
        ("INCLUDE\n '$X/a' /", 'line 7: PATHS does not define "X"'),
        ("SCHEDULE\nTSTEP\n 999999999999*1 /", "line 9: TSTEP has more than 100,000 items"),
        ("SCHEDULE\nTSTEP\n 1e300 /", "beyond the year 9999"),
        ("SCHEDULE\nTSTEP\n 5 x /", '"x" for item 2'),
        ("SCHEDULE\nTSTEP\n 5", "line 8: TSTEP is not closed"),
        ("SCHEDULE\nDATES\n 1 MAR 2000 /\n 1 FEB 2000 /\n/", "line 10: DATES goes back in time"),
        ("SCHEDULE\nDATES\n 30 FEB 2000 /\n/", "line 9: .*no date"),
    ],
)
def test_a_mistake_is_refused_with_its_place(deck_of, text, message):
    chain = {f"n{n}": f"INCLUDE\n n{n + 1} /" for n in range(40)}
    with pytest.raises(InputError, match=message):
        read_schedule(deck_of(HEAD + text, chain))


def test_connections_follow_defaults_patterns_and_lists(deck_of):
    deck = deck_of(
        HEAD + "SCHEDULE\nWELSPECS\n 'A/1' G 1 2 /\n P-1 G 3 1 /\n/\nTSTEP\n 1 /\n"
        "WELSPECS\n P-2 G 4 3 /\n/\nWLIST\n '*L' NEW 'A/1' /\n/\n"
        "COMPDAT\n 'P*' 2* 1 2 /\n '*L' 0 3 2*2 /\n P-1 3 1 2 2 /\n/\n"
        "ACTIONX\n ACT /\n WWCT 'P*' > 0.5 /\n/\nCOMPDAT\n '?' 2* 1 1 /\n/\nENDACTIO\n"
    )
    wells = read_wells(read_schedule(deck), deck.dimensions)
    assert {name: (well.since, well.cells) for name, well in wells.items()} == {
        "A/1": (0, ((1, 3, 2),)),
        "P-1": (0, ((3, 1, 1), (3, 1, 2))),
        "P-2": (86400, ((4, 3, 1), (4, 3, 2))),
    }


def test_a_vector_is_asked_for_once_with_all_its_subjects():
    text = summary_keywords(["FOPT", "WOPR:A", "FOPT", "WOPR:B"])
    assert text.split() == ["FOPT", "WOPR", "'A'", "'B'", "/"]
