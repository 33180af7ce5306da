"""Errors whose message is written for the user."""


class StationError(Exception):
    """The command cannot continue. The message gives the reason."""
