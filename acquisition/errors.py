"""Errors whose message is written for the user."""

from acquisition.text import printable


class AcquisitionError(Exception):
    """A device or a file cannot be used."""


def describe_error(error: BaseException) -> str:
    """The error as printable text. Unless it is an AcquisitionError, the text starts with the name of its type."""
    return printable(str(error) if isinstance(error, AcquisitionError) else f"{type(error).__name__}: {error}")
