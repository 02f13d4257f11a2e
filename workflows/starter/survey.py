"""What a deck says that a first case needs: its grid, wells, dates and likely parameters."""

from dataclasses import dataclass
from datetime import timedelta
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from grids.errors import InputError
from simulators.deck.reading import Deck, read_deck
from simulators.deck.schedule import DAY, Schedule, read_schedule
from simulators.deck.syntax import Keyword
from simulators.deck.wells import read_wells
from workflows.starter.geology import PROPERTIES, FieldGuess, Geology, GridGuess

_RATES = {"OIL": "WOPR", "WATER": "WWPR", "GAS": "WGPR"}
# The error floor of a liquid rate, a gas rate and a pressure, with their units.
_FLOORS = {
    "METRIC": ((1, "sm3/day"), (200, "sm3/day"), (3, "bar")),
    "FIELD": ((5, "stb/day"), (10, "Mscf/day"), (45, "psi")),
    "LAB": ((0.1, "scc/hour"), (10, "scc/hour"), (0.1, "atm")),
}


@dataclass(frozen=True)
class Survey:
    schedule: Schedule
    units: str
    phases: tuple[str, ...]
    producers: tuple[str, ...]
    injectors: tuple[str, ...]
    has_history: bool
    grid: GridGuess
    fields: tuple[FieldGuess, ...]
    scalars: dict[str, Keyword]
    """Each placeholder, with the first keyword that holds it."""
    steps: tuple[str, ...]
    """What the user has to do before the case can run."""

    def outline(self) -> str:
        return (
            f"The deck has {' x '.join(map(str, self.grid.shape))} cells, {self.units} units, "
            f"{', '.join(self.phases).lower()}; {len(self.producers) + len(self.injectors)} wells "
            f"and {len(self.schedule.steps)} report steps from {self.schedule.start:%Y-%m-%d}."
        )

    def rate_floors(self) -> dict[str, tuple[float, str]]:
        liquid, gas, _ = _FLOORS[self.units]
        return {_RATES[phase]: gas if phase == "GAS" else liquid for phase in self.phases}

    def pressure_error(self) -> tuple[float, str]:
        return _FLOORS[self.units][2]

    def history_template(self) -> pd.DataFrame:
        """An empty table with a row for each report step and a column for each likely series."""
        keys = [f"{rate}:{well}" for well in self.producers for rate in self.rate_floors()]
        keys += [f"WBHP:{well}" for well in self.producers + self.injectors]
        start, steps = self.schedule.start, self.schedule.steps
        whole_days = not any(second % DAY for second in steps) and not start.hour + start.minute
        layout = "%Y-%m-%d" if whole_days else "%Y-%m-%d %H:%M:%S"
        dates = [f"{start + timedelta(seconds=second):{layout}}" for second in steps]
        return pd.DataFrame(index=pd.Index(dates, name="DATE"), columns=keys)


def survey_deck(path: Path, staged: Path) -> Survey:
    """Read a deck whose property includes need not exist. A grid file may be left in `staged`."""
    if not path.is_file():
        raise InputError(f"no deck {path}; name its root file, which usually ends in .DATA")
    deck = read_deck(path, [f"{name}.INC" for name in PROPERTIES])
    schedule = read_schedule(deck)
    wells = read_wells(schedule, deck.dimensions)
    injectors = _controlled(deck, list(wells), "WCONINJE", "WCONINJH")
    producers = _controlled(deck, list(wells), "WCONPROD", "WCONHIST")
    scalars: dict[str, Keyword] = {}
    for keyword in deck.keywords:
        for name, _ in keyword.placeholders:
            scalars.setdefault(name, keyword)

    geology = Geology(deck, staged)
    names, steps = list(geology.included), list(geology.steps)
    if not names:
        steps.append(_how_to_include(deck, required=not scalars))
        names = [] if scalars else ["PERMX"]
    steps += [
        f"Give `min` and `max` for <{name}>, which stands in {keyword.name}."
        for name, keyword in scalars.items()
    ]
    return Survey(
        schedule,
        next((units for units in _FLOORS if deck.declares(units)), "METRIC"),
        tuple(phase for phase in _RATES if deck.declares(phase)),
        tuple(well for well in wells if well in producers or well not in injectors),
        tuple(well for well in injectors if well not in producers),
        bool(deck.find("WCONHIST")),
        geology.grid_guess,
        tuple(geology.field(name) for name in names),
        scalars,
        tuple(steps),
    )


def _controlled(deck: Deck, wells: list[str], *keywords: str) -> list[str]:
    patterns = {record.text(0) for keyword in deck.find(*keywords) for record in keyword.records()}
    return [well for well in wells if any(fnmatchcase(well, pattern) for pattern in patterns)]


def _how_to_include(deck: Deck, required: bool) -> str:
    lead = (
        "The deck includes no property" if required else "To match a field as well, edit the deck"
    )
    if own := deck.find("PERMX", section="GRID"):
        edit = f"At {own[-1].where}, replace PERMX and its values, up to the slash, by"
    else:
        edit = (
            f"In the GRID section ({deck.require('GRID').where}), after whatever sets PERMX and "
            "before any COPY of it, add"
        )
    return (
        f"{lead}. {edit} the two lines\n     INCLUDE\n      'PERMX.INC' /\n"
        "   Each member gets its own PERMX.INC. PERMY and PERMZ follow only if the deck copies "
        "PERMX to them."
    )
