"""Turns templates and figures into pages that need no other file."""

import re
from base64 import b64encode
from dataclasses import dataclass, field
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from workflows.report.style import png
from workflows.terminal import figure


@dataclass(frozen=True)
class Picture:
    title: str
    source: str


@dataclass
class Gallery:
    """The pictures of one page, also as files by name."""

    files: dict[str, bytes] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)

    def add(self, title: str, drawing: Figure) -> Picture:
        stem = re.sub(r"[^A-Za-z0-9]+", "-", title).strip("-")[:80]
        taken = {name.casefold() for name in self.files}
        name = f"{stem}-{len(taken)}.png" if f"{stem}.png".casefold() in taken else f"{stem}.png"
        self.titles.append(title)
        self.files[name] = png(drawing)
        return Picture(title, f"data:image/png;base64,{b64encode(self.files[name]).decode()}")


def render(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("workflows.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = figure
    return environment.get_template(template).render(content)
