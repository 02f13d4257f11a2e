"""The two ways in which a command can fail."""

from collections.abc import Iterator
from contextlib import contextmanager

from grids.errors import InputError

__all__ = ["InputError", "Problems", "RunError"]

_MOST_LISTED = 30


class RunError(RuntimeError):
    """The input was sound, but the run could not go on. Running it again resumes it."""


class Problems:
    """Collects independent mistakes, so that the user hears of them all at once."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def add(self, message: str) -> None:
        if message not in self._messages:
            self._messages.append(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an `InputError` from the block and carry on after it."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def raise_any(self) -> None:
        if self._messages:
            unlisted = len(self._messages) - _MOST_LISTED
            rest = [f"... and {unlisted} more"] if unlisted > 0 else []
            raise InputError("\n".join(self._messages[:_MOST_LISTED] + rest))
