"""Errors whose message is written for the user."""

from acquisition.text import printable


class AcquisitionError(Exception):
    """A device or a file cannot be used."""


def describe_error(error: BaseException) -> str:
    """Printable. An error that was not written for the user keeps the name of its type."""
    return printable(str(error) if isinstance(error, AcquisitionError) else f"{type(error).__name__}: {error}")
