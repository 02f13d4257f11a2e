"""A CMG deck and its *INCLUDE tree as one text and one list of words.

A keyword may or may not begin with a star, in either letter case, and `**` begins a comment. An
included file of plain data stays a file of its own, to be linked into each member's folder. Any
other is spliced into the text, so that a member's schedule and placeholders are in one file.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from grids.errors import InputError
from grids.text import read_text
from simulators.protocol import Context

_WORD = re.compile(r"""\*\*.*|'[^'\n]*'|"[^"\n]*"|(?:[^\s,'"*]|\*(?!\*))+""")
_COMMENT = re.compile(r"\*\*.*")
_ANNOTATION = re.compile(r"\s*\*?RESULTS\b", re.IGNORECASE)  # Notes for CMG's other programs.
_LETTER = re.compile(r"[A-DF-Za-df-z<]|\*\*")
_NUMBERS = "0"
_NOT_PLAIN = re.compile(r"<|\b(?:INCLUDE|RUN|GRID|INUNIT|OUTUNIT|FILENAMES?|RESTART)\b")
_ARRAYS = {"PORO": "POR", "PERMX": "PERMI", "PERMY": "PERMJ", "PERMZ": "PERMK", "NTG": "NETGROSS"}
_MOST_INCLUDES = 10_000
_MOST_DEPTH = 30


@dataclass(frozen=True, slots=True)
class Word:
    text: str
    """A keyword in upper case without its star, a number, or a string with its quotes."""
    offset: int
    """Where it begins in the joined text."""
    where: str
    """The file and line, which the words of one line share."""

    @property
    def string(self) -> str | None:
        return self.text[1:-1] if self.text[0] in "'\"" else None


@dataclass
class Source:
    pieces: list[str] = field(default_factory=list)
    length: int = 0
    words: list[Word] = field(default_factory=list)
    """Every word. Before *RUN, a single 0 stands for a run of lines of bare numbers."""
    links: dict[str, Path] = field(default_factory=dict)
    """The user's file behind each name that the text includes."""
    fields: set[str] = field(default_factory=set)
    includes: int = 0
    running: bool = False

    def write(self, text: str) -> None:
        self.pieces.append(text)
        self.length += len(text)


def read_source(path: Path, context: Context) -> Source:
    source = Source()
    _splice(source, read_text(path), (path,), context)
    return source


def _words(line: str) -> Iterator[tuple[str, int, int]]:
    if _ANNOTATION.match(line):
        return
    for found in _WORD.finditer(line):
        text = found[0]
        if not text.startswith("**") and text != "*":
            verbatim = text[0] in "'\"" or "<" in text
            yield text if verbatim else text.lstrip("*").upper(), *found.span()


def _splice(source: Source, text: str, chain: tuple[Path, ...], context: Context) -> None:
    including = ""
    for number, line in enumerate(text.split("\n"), start=1):
        where, done = f"{chain[-1].name} line {number}", 0
        numbers = not (source.running or including or _LETTER.search(line))
        if numbers and source.words and source.words[-1].text != _NUMBERS and line.strip():
            source.words.append(Word(_NUMBERS, source.length, where))
        for word, begin, end in () if numbers else _words(line):
            if including:
                _include(source, line[begin:end], including, chain, context)
                including, done = "", end
            elif word == "INCLUDE":
                source.write(line[done:begin] + "\n" * bool(line[done:begin].strip()))
                including, done = where, end
            else:
                source.running |= word == "RUN"
                source.words.append(Word(word, source.length + begin - done, where))
        source.write(line[done:] + "\n")
        if source.words and source.running and source.words[-1].text == "STOP":
            return
    if including:
        raise InputError(f"{including}: *INCLUDE is not followed by a file name")


def _include(
    source: Source, given: str, where: str, chain: tuple[Path, ...], context: Context
) -> None:
    name = Path(given.strip("'\"").strip().replace("\\", "/"))
    for parameter in context.fields:
        if name.name.upper() == f"{parameter}.INC".upper():
            source.fields.add(parameter)
            source.write(f"{_heading(parameter, source.words)}*INCLUDE '{parameter}.INC'")
            source.words.append(Word(f"'{parameter}.INC'", source.length, where))
            return
    found = _find(chain[-1].parent, name) or _find(chain[0].parent, name)
    try:
        path = context.locate(found or chain[-1].parent / name)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if any(path.samefile(outer) for outer in chain):
        raise InputError(f"{where}: {path.name} includes itself")
    source.includes += 1
    if source.includes > _MOST_INCLUDES or len(chain) > _MOST_DEPTH:
        raise InputError(f"{where}: more than {_MOST_INCLUDES} includes, or {_MOST_DEPTH} deep")
    text = read_text(path)
    if source.running or _NOT_PLAIN.search(_COMMENT.sub("", text).upper()):
        _splice(source, text, (*chain, path), context)
    else:
        link = f"include/{source.includes}-{re.sub(r'[^A-Za-z0-9.]', '_', path.name)}"
        source.links[link] = path.absolute()
        source.write(f"*INCLUDE '{link}'")
        source.words.append(Word(f"'{link}'", source.length, where))


def _heading(parameter: str, before: list[Word]) -> str:
    """What the deck still lacks before a file of bare values."""
    keyword = _ARRAYS.get(parameter.upper(), parameter.upper())
    last = before[-1].text if before else ""
    if last == "ALL":
        return ""
    named = last in (keyword, *_ARRAYS.values(), "MATRIX", "FRACTURE")
    return "*ALL\n" if named else f"*{keyword} *ALL\n"


def _find(folder: Path, name: Path) -> Path | None:
    """A file in any letter case, since most decks are written on Windows."""
    path = folder
    try:
        for part in name.parts:
            if (path / part).exists():
                path /= part
            else:
                path = next(p for p in sorted(path.iterdir()) if p.name.upper() == part.upper())
    except (StopIteration, OSError):
        return None
    return path
