"""Errors that a command turns into advice."""


class MissingExtraError(ImportError):
    """An optional library is not installed. The message says how to get it."""
