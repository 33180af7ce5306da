"""The interface of a server that a publisher sends records to."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from daemon.records import Record
from daemon.runtime.outage import DeliveryError as DeliveryError
from daemon.runtime.outage import RefusedError as RefusedError
from daemon.storage.store.store import Entry


class TooLargeError(Exception):
    """The request is too large. A smaller batch may be accepted."""


class RejectedError(Exception):
    """Some of these records can never be delivered, because of their content."""


@contextmanager
def encoding() -> Iterator[None]:
    """Turn any error during the encoding of records into RejectedError, because a record's content caused it."""
    try:
        yield
    except Exception as error:
        raise RejectedError(f"a record cannot be encoded: {error!s:.300}") from error


class Destination(Protocol):
    def connect(self) -> None:
        """Connect if not yet connected, for a protocol that keeps a connection open."""
        ...

    def send(self, entries: Sequence[Entry[Record]], *, newest: bool) -> None:
        """Return only when the server has acknowledged every entry.

        `newest` is False if the server already has later records.
        """
        ...

    def probe(self) -> None:
        """Test the server and the credentials without storing anything there. Raises DeliveryError."""
        ...

    def close(self) -> None: ...
