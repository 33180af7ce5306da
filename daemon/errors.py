"""Errors whose message is written for the user."""

import sqlite3

from acquisition.errors import AcquisitionError


class StationError(Exception):
    """The command cannot continue. The message gives the reason."""


# These reach the user as one message, without a traceback.
USER_ERRORS = (StationError, AcquisitionError, OSError, sqlite3.Error)
