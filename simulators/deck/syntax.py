"""Cuts one file of a deck into keywords, and a keyword into records.

There are two thousand keywords, and only their manual says where each one's data end. So a keyword
is taken to be a word alone on its line, and its text runs up to the next. A name that stands alone
inside other data passes for a keyword too, which is harmless, because the text is written out as
it came. The keywords that are interpreted are listed with their shape and are cut exactly.
Only lines that begin with a letter are looked at, so arrays cost one pass of a regular expression.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path

from grids.errors import InputError
from grids.text import read_text
from simulators.placeholders import PLACEHOLDER

SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
BULK = 1 << 16
"""Text of more characters than this stays on disk until it is asked for."""
MAX_ITEMS = 100_000
"""The most items that a record may expand to."""

_ONE_RECORD = {
    "INCLUDE", "GDFILE", "IMPORT", "RESTART", "LOAD", "START", "DIMENS", "TSTEP", "RPTRST",
    "RPTSCHED", "RPTSOL",
}  # fmt: skip
_LISTS = {
    "PATHS", "DATES", "WELSPECS", "WELSPECL", "COMPDAT", "WLIST", "GRUPTREE", "WCONHIST",
    "WCONINJH", "ACTIONX", "UDQ",
}  # fmt: skip
SHAPED = _ONE_RECORD | _LISTS
_SWITCHES = {"OIL", "WATER", "GAS", "DISGAS", "VAPOIL", "FIELD", "LAB", "FMTIN", "FMTOUT"}
_MAY_SHARE_A_LINE = SHAPED | _SWITCHES | {*SECTIONS, "TITLE"}

_CANDIDATE = re.compile(r"\n[ \t]*+([A-Za-z](?:\w|\+|-(?!-))*+)([ \t]*+(?:--|==|\n)|[ \t])")
_SKIPPED = re.compile(
    r"^[ \t]*(?:SKIP(?:100)?[ \t]*(?:--[^\n]*)?$.*?(?:^[ \t]*ENDSKIP\b[^\n]*|\Z)"
    r"|(?:SKIP300|ENDSKIP)[ \t]*(?:--[^\n]*)?$)",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)
_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_TOKEN = re.compile(rf"--[^\n]*|/[^\n]*|(?:{_QUOTED}|[^\s/,-]|-(?!-))++")
# An unquoted file name may hold slashes; the one that ends the record follows a space.
_FILE_NAME = re.compile(rf"(?:\s|--[^\n]*)*+({_QUOTED}|\S*[^\s/])")
_REPEAT = re.compile(r"([0-9]+)\*(.*)")


@dataclass(frozen=True)
class Record:
    """The items up to one slash, unquoted and with repeats expanded; None where defaulted."""

    items: tuple[str | None, ...]
    where: str

    def text(self, position: int, default: str | None = None) -> str:
        """The item at a 0-based position, which is required unless a default is given."""
        item = self.items[position] if position < len(self.items) else None
        if (item := item or default) is None:
            raise InputError(f"{self.where} needs a value for item {position + 1}")
        return item

    def number(self, position: int, default: float | None = None) -> float:
        item = self.text(position, None if default is None else str(default))
        try:
            if isfinite(value := float(item.upper().replace("D", "E"))):
                return value
        except ValueError:
            pass
        raise InputError(f'{self.where} has "{item[:40]}" for item {position + 1}, not a number')

    def integer(self, position: int, default: int | None = None) -> int:
        value = self.number(position, default)
        if not value.is_integer():
            raise InputError(f"{self.where} needs a whole number for item {position + 1}")
        return int(value)


@dataclass(frozen=True)
class Keyword:
    """A keyword with its data and the comments that follow it."""

    name: str
    """In upper case; empty for the text before a file's first keyword."""
    path: Path
    line: int
    content: str | slice = field(repr=False)
    """The text, or for a long one its place in the file."""
    placeholders: tuple[tuple[str, int], ...] = ()
    """The name and line of each `<NAME>` outside comments."""
    section: str = ""
    file: Path | None = None
    """The file that the keyword names, where the simulator is to read it as it is."""
    linked: bool = False
    """Whether the keyword lies within such a file."""

    @property
    def where(self) -> str:
        return f"{self.path} line {self.line}"

    @property
    def text(self) -> str:
        return self.content if isinstance(self.content, str) else source(self.path)[self.content]

    @property
    def data(self) -> str:
        """The text after the keyword's name."""
        return self.text.lstrip(" \t")[len(self.name) :]

    def records(self) -> Iterator[Record]:
        """The records up to the empty one that ends a list."""
        data, line, counted = self.data, self.line, 0
        for tokens, start, _ in _records(data, 0):
            line, counted = line + data.count("\n", counted, start), start
            where = f"{self.path} line {line}: {self.name}"
            if not tokens:
                return
            yield Record(_expanded(tokens, where), where)

    def record(self) -> Record:
        """The first record."""
        return next(self.records(), Record((), f"{self.where}: {self.name}"))

    def file_name(self) -> tuple[str, str]:
        """The file that the first item names, and the text after it."""
        data = self.data
        found = _FILE_NAME.match(data)
        if not (found and (name := found[1].strip("'\"").strip())):
            raise InputError(f"{self.where}: {self.name} names no file")
        return name, data[found.end() :]


def source(path: Path) -> str:
    """A file's text between two line feeds, with whatever SKIP hides turned into comments."""
    text = f"\n{read_text(path)}\n"
    if "SKIP" in text or "skip" in text:
        return _SKIPPED.sub(lambda found: "--SKIP" + "\n" * found[0].count("\n"), text)
    return text


def scan(path: Path, text: str) -> Iterator[Keyword]:
    """The keywords in a file's `source`. Their texts add up to the whole."""
    name, start, line, position = "", 1, 1, 0
    while found := _CANDIDATE.search(text, position):
        word, position = found[1].upper(), found.end(1)
        if found[2].isspace() and "\n" not in found[2] and word not in _MAY_SHARE_A_LINE:
            continue
        yield _keyword(name, path, line, text, slice(start, found.start() + 1))
        line += text.count("\n", start, found.start() + 1)
        name, start = word, found.start() + 1
        if name in ("END", "ENDINC"):
            break
        position = _end_of_data(name, text, position, f"{path} line {line}")
    yield _keyword(name, path, line, text, slice(start, len(text)))


def _end_of_data(name: str, text: str, position: int, where: str) -> int:
    if name == "TITLE":
        end = text.index("\n", position)
        if text[position:end].partition("--")[0].strip():
            return end
        title = _TOKEN.finditer(text, end)
        first = next((token for token in title if not token[0].startswith("--")), None)
        return text.index("\n", first.start()) if first else end
    if name not in SHAPED:
        return position
    for tokens, _, end in _records(text, position):
        if name in _ONE_RECORD or not tokens:
            return end
    raise InputError(f"{where}: {name} is not closed; end it with a slash")


def _keyword(name: str, path: Path, line: int, text: str, span: slice) -> Keyword:
    found = []
    if name not in ("TITLE", "END", "ENDINC") and text.find("<", span.start, span.stop) >= 0:
        for number, row in enumerate(text[span].split("\n"), start=line):
            if "<" in row:
                items = (item for item in _TOKEN.findall(row) if not item.startswith(("--", "/")))
                found += [(scalar, number) for scalar in PLACEHOLDER.findall(" ".join(items))]
    content = span if span.stop - span.start > BULK else text[span]
    return Keyword(name, path, line, content, tuple(found))


def _records(text: str, position: int) -> Iterator[tuple[list[str], int, int]]:
    """The tokens of each record, with where it starts and ends."""
    tokens: list[str] = []
    start = position
    for found in _TOKEN.finditer(text, position):
        if found[0].startswith("--"):
            continue
        if not tokens:
            start = found.start()
        if found[0].startswith("/"):
            yield tokens, start, found.end()
            tokens = []
        else:
            tokens.append(found[0])


def _expanded(tokens: list[str], where: str) -> tuple[str | None, ...]:
    items: list[str | None] = []
    for token in tokens:
        repeat = _REPEAT.fullmatch(token)
        times, value = (float(repeat[1]), repeat[2]) if repeat else (1, token)
        if len(items) + times > MAX_ITEMS:
            raise InputError(f"{where} has more than {MAX_ITEMS:,} items")
        items += [None if value in ("", "*") else value.strip("'\"").strip()] * int(times)
    return tuple(items)
