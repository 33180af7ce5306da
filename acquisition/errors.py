"""Errors whose message is written for the user."""


class AcquisitionError(Exception):
    """A device or a file cannot be used."""
