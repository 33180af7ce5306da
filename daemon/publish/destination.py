"""What a publisher asks of a server."""

from collections.abc import Sequence
from typing import Protocol

from daemon.records import Record
from daemon.store.store import Entry


class DeliveryError(Exception):
    """Nothing may be taken as delivered. Trying again later can help."""


class RefusedError(DeliveryError):
    """The server is there, but does not allow these records. It may allow other kinds."""


class TooLargeError(Exception):
    """Fewer records at a time may pass."""


class RejectedError(Exception):
    """The server has refused records for what they hold, and always will."""


class Destination(Protocol):
    def connect(self) -> None:
        """Make sure of the connection, if the protocol has one that lasts."""
        ...

    def send(self, entries: Sequence[Entry[Record]], *, newest: bool) -> None:
        """Return only when the server has acknowledged every entry. Unless `newest`, it has later ones already."""
        ...

    def probe(self) -> None:
        """Try the server and the credentials without leaving a trace. Raises DeliveryError."""
        ...

    def close(self) -> None: ...
