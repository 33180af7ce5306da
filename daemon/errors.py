"""Errors whose message is written for the user."""


class StationError(Exception):
    """The command cannot go on, for the reason in the message."""
