"""Reads a deck and the files that it includes into one sequence of keywords."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from grids.errors import InputError, did_you_mean
from simulators.deck.syntax import BULK, SECTIONS, Keyword, scan, source

MAX_DEPTH = 32
MAX_INCLUDES = 20_000

OUTPUT_CONTROLS = {
    "RPTRST", "RPTSCHED", "RPTSOL", "RPTSMRY", "RPTONLY", "RPTONLYO", "SUMTHIN", "RUNSUM", "EXCEL",
    "SEPARATE", "INIT", "SAVE", "GRIDFILE", "NOGGF",
}  # fmt: skip
FILE_FORMATS = {
    "UNIFIN", "UNIFOUT", "UNIFOUTS", "FMTIN", "FMTOUT", "MULTIN", "MULTOUT", "MULTOUTS",
}  # fmt: skip
TIME_STEPS = frozenset({"DATES", "TSTEP", "TIME"})

_DATA_FILES = frozenset({"GDFILE", "IMPORT"})
_STRUCTURE = frozenset({*SECTIONS, "INCLUDE", "PATHS", "END", "ENDINC", "SKIPREST", "PYACTION"})
_EDITED = _STRUCTURE | _DATA_FILES | OUTPUT_CONTROLS | FILE_FORMATS | TIME_STEPS
_ALIAS = re.compile(r"\$([\w-]+)")


@dataclass(frozen=True)
class Deck:
    """The keywords up to END, with each INCLUDE followed or replaced by what it includes."""

    path: Path
    keywords: tuple[Keyword, ...]

    def find(self, *names: str, section: str | None = None) -> list[Keyword]:
        """The keywords of these names, in order."""
        return [k for k in self.keywords if k.name in names and section in (None, k.section)]

    def declares(self, name: str) -> bool:
        """Whether RUNSPEC holds a keyword, such as a phase."""
        return bool(self.find(name, section="RUNSPEC"))

    def require(self, name: str) -> Keyword:
        """The last keyword of this name."""
        if not (found := self.find(name)):
            raise InputError(f"{self.path}: the deck has no {name} keyword")
        return found[-1]

    @property
    def dimensions(self) -> tuple[int, int, int]:
        """The number of cells along i, j and k."""
        record = self.require("DIMENS").record()
        return record.integer(0), record.integer(1), record.integer(2)


def read_deck(
    path: Path, supplied: Collection[str] = (), locate: Callable[[Path], Path] = Path
) -> Deck:
    """Read a deck, passing each file that it uses through `locate`.

    `supplied` names include files that the caller will write. They are not read and need not
    exist: an INCLUDE of one stays, with the bare name as its `file`.
    """
    reader = _Reader(path.parent, {name.casefold(): name for name in supplied}, locate)
    keywords, section = [], ""
    for keyword in reader.expand(list(scan(path, source(path))), (path.resolve(),)):
        if keyword.name == "END":
            break
        section = keyword.name if keyword.name in SECTIONS else section
        keywords.append(replace(keyword, section=section))
    return Deck(path, tuple(keywords))


@dataclass
class _Reader:
    root: Path
    supplied: dict[str, str]
    locate: Callable[[Path], Path]
    aliases: dict[str, str] = field(default_factory=dict)
    includes: int = 0

    def expand(self, keywords: list[Keyword], parents: tuple[Path, ...]) -> Iterator[Keyword]:
        for keyword in keywords:
            if keyword.name == "INCLUDE":
                yield from self._include(keyword, parents)
            elif keyword.name == "PATHS":
                self.aliases |= {record.text(0): record.text(1) for record in keyword.records()}
            elif keyword.name in _DATA_FILES:
                yield replace(keyword, file=self._find(keyword, keyword.file_name()[0]))
            elif keyword.name == "PYACTION":
                script = list(keyword.records())[1:2] or [keyword.record()]
                yield replace(keyword, file=self._find(keyword, script[0].text(0)))
            elif keyword.name != "ENDINC":
                yield keyword

    def _include(self, keyword: Keyword, parents: tuple[Path, ...]) -> Iterator[Keyword]:
        name = keyword.file_name()[0]
        if own := self.supplied.get(re.split(r"[/\\]", name)[-1].casefold()):
            yield replace(keyword, file=Path(own))
            return
        path = self._find(keyword, name)
        self.includes += 1
        if path.resolve() in parents:
            raise InputError(f"{keyword.where}: {name} includes itself, directly or through others")
        if len(parents) > MAX_DEPTH:
            raise InputError(f"{keyword.where}: INCLUDEs are nested more than {MAX_DEPTH} deep")
        if self.includes > MAX_INCLUDES:
            raise InputError(f"{keyword.where}: the deck has more than {MAX_INCLUDES:,} INCLUDEs")
        text = source(path)
        keywords = list(scan(path, text))
        if _usable_as_it_is(path, text, keywords):
            yield replace(keyword, file=path)
            yield from (replace(inner, linked=True) for inner in keywords)
        else:
            yield from self.expand(keywords, (*parents, path.resolve()))

    def _find(self, keyword: Keyword, name: str) -> Path:
        for alias in _ALIAS.findall(name):
            if alias not in self.aliases:
                hint = did_you_mean(alias, self.aliases)
                raise InputError(f'{keyword.where}: PATHS does not define "{alias}"{hint}')
        named = Path(_ALIAS.sub(lambda found: self.aliases[found[1]], name).replace("\\", "/"))
        try:
            # Simulators look beside the root deck. A file beside its includer can mean no other.
            paths = [_in_any_case(folder, named) for folder in (self.root, keyword.path.parent)]
            if path := next((path for path in paths if path.is_file()), None):
                return self.locate(path.absolute())
            hint = did_you_mean(named.name, (other.name for other in paths[0].parent.glob("*")))
        except OSError as error:
            raise InputError(f"{keyword.where}: cannot read {name} ({error.strerror})") from None
        raise InputError(f"{keyword.where}: {keyword.name} finds no file {paths[0]}{hint}")


def _in_any_case(folder: Path, named: Path) -> Path:
    """A path as a file system that ignores case would find it."""
    for part in named.parts:
        if not (folder / part).exists():
            alike = (p.name for p in folder.glob("*") if p.name.casefold() == part.casefold())
            part = min(alike, default=part)
        folder /= part
    return folder


def _usable_as_it_is(path: Path, text: str, keywords: list[Keyword]) -> bool:
    """Whether an include is large, needs no editing, and is in an encoding that simulators read."""
    if len(text) <= BULK or "--SKIP" in text:
        return False
    with path.open("rb") as stream:
        head = stream.read(BULK)
    plain = head[:3].isascii() and b"\0" not in head and b"\n" in head
    return plain and not any(k.name in _EDITED or k.placeholders for k in keywords)
