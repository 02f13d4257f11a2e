"""Scalar parameters stand in a deck as `<NAME>`."""

import re
from collections.abc import Mapping

PLACEHOLDER = re.compile(r"<([A-Za-z][A-Za-z0-9_-]*)>")


def fill(text: str, scalars: Mapping[str, float]) -> str:
    """Text with each known placeholder replaced by its value."""
    return PLACEHOLDER.sub(
        lambda found: f"{scalars[found[1]]:.10g}" if found[1] in scalars else found[0], text
    )
