"""What a publisher asks of a server."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from daemon.records import Record
from daemon.runtime.outage import DeliveryError as DeliveryError
from daemon.runtime.outage import RefusedError as RefusedError
from daemon.storage.store.store import Entry


class TooLargeError(Exception):
    """Fewer records at a time may pass."""


class RejectedError(Exception):
    """Some of these records cannot be delivered because of what they hold, now or later."""


@contextmanager
def encoding() -> Iterator[None]:
    """Whatever goes wrong in turning records into bytes is the fault of a record."""
    try:
        yield
    except Exception as error:
        raise RejectedError(f"a record cannot be encoded: {error!s:.300}") from error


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
