"""Text for the terminal, in which users' names and simulators' output are never markup."""

import re
from collections.abc import Iterable, Sequence

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text without the control characters that a terminal would act on."""
    return _CONTROL.sub("?", text)


def columns(rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> str:
    """Rows as text, with the columns in `left` aligned to the left and the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    layout = "  ".join(f"{{:{'<' if n in left else '>'}{size}}}" for n, size in enumerate(widths))
    return "\n".join(layout.format(*row).rstrip() for row in cells)


def figure(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits, without an exponent where it can do without."""
    if value is None or value != value:
        return "undefined"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:#.{digits}g}"
