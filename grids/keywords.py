"""The syntax of GRDECL and include files: keywords, each followed by items and a slash.

`--` starts a comment, as does a slash for the rest of its line, and `20*0.3` repeats an item.
A file is first cut into records without looking at their items, so the keywords that nobody
asks for cost almost nothing.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from grids.errors import InputError
from grids.geometry import Floats
from grids.text import read_text

EDITS = frozenset({"ADD", "COPY", "EQUALS", "MAXVALUE", "MINVALUE", "MULTIPLY", "OPERATE"})
"""Keywords that change an array given earlier."""

_LISTS = EDITS | {"FAULTS", "MULTFLT", "NNC"}
_WITHOUT_ITEMS = frozenset(
    {"ECHO", "NOECHO", "ENDBOX", "END", "GRID", "EDIT", "PROPS", "REGIONS", "INIT", "NEWTRAN"}
)
_COMMENT = re.compile(r"--[^\n]*")
_TOKEN = re.compile(r"\S+")
_WORD = re.compile(r"[A-Za-z][\w+-]*")
_WORD_ALONE = re.compile(r"\s*\n[ \t]*[A-Za-z][\w+-]*[ \t]*\n")
_ITEMS = re.compile(r"(?:[^/']+|'[^'\n]*'|')*+")
_FORTRAN = str.maketrans("Dd,", "ee ")


@dataclass(frozen=True)
class Record:
    """The items up to one slash, and the keyword that they belong to."""

    path: Path
    line: int
    keyword: str
    """In upper case; empty for items that follow no keyword."""
    items: str

    def numbers(self, count: int) -> Floats:
        """The items as exactly `count` finite numbers."""
        tokens = self.items.translate(_FORTRAN).split()
        repeats = np.ones(len(tokens), dtype=np.int64)
        if "*" in self.items:
            for position, token in enumerate(tokens):
                if "*" in token:
                    times, _, tokens[position] = token.partition("*")
                    if not (times.isdecimal() and len(times) < 19 and 0 < int(times) <= count):
                        raise self._refuse(position, f"needs a repeat count from 1 to {count}")
                    repeats[position] = int(times)
        try:
            values = np.array(tokens, dtype=np.float64)
        except ValueError:
            values = np.array([_number_or_nan(token) for token in tokens])
        if not np.isfinite(values).all():
            raise self._refuse(int(np.isfinite(values).argmin()), "is not a finite number")
        if repeats.sum() != count:
            raise InputError(
                f"{self.path} line {self.line}: {self.keyword or 'the file'} has "
                f"{repeats.sum()} values, but the grid needs {count}"
            )
        return np.repeat(values, repeats)

    def _refuse(self, position: int, problem: str) -> InputError:
        token = next(islice(_TOKEN.finditer(self.items.replace(",", " ")), position, None))
        line = self.line + self.items.count("\n", 0, token.start())
        return InputError(f'{self.path} line {line}: "{token[0][:40]}" {problem}')


def read_records(path: Path) -> Iterator[Record]:
    """The records of a file, in order. The last one may lack its slash."""
    text = _COMMENT.sub("", read_text(path)) + "\n"
    position, counted, line, open_list = 0, 0, 1, ""
    while token := _TOKEN.search(text, position):
        start = token.start()
        line += text.count("\n", counted, start)
        counted, keyword = start, open_list
        if not open_list and (word := _WORD.match(text, start)):
            keyword, start = word[0].upper(), word.end()
            if keyword in _LISTS:
                position, open_list = start, keyword
                continue
            if keyword in _WITHOUT_ITEMS or _WORD_ALONE.match(text, start):
                position = start
                continue
        end = items.end() if (items := _ITEMS.match(text, start)) else start
        if text[start:end].strip():
            yield Record(path, line, keyword, text[start:end])
        else:
            open_list = ""
        position = text.find("\n", end) + 1 or len(text)


def _number_or_nan(token: str) -> float:
    try:
        return float(token)
    except ValueError:
        return np.nan
