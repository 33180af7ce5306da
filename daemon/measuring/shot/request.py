"""A request for one shot now. It is a lock on a file in the data folder, so it cannot come from the network.

The request ends with the process that made it. So a forgotten request can never start a shot later.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.errors import StationError
from daemon.storage.atomic_files import replace_file
from daemon.storage.store.files import is_locked, locked

_LOCK_FILE, _TICKET_FILE = "shot-wanted", "shot-ticket"


@contextmanager
def requesting_shot(data_dir: Path) -> Iterator[Callable[[], float | None]]:
    """Yields a function that returns the slot which the station chose, or None while it has not answered.

    The request is an empty ticket, and the station writes its answer into it. So one request gives one shot, also
    across a restart.
    """
    ticket = data_dir / _TICKET_FILE

    def answer() -> float | None:
        try:
            slot_s_or_refusal = json.loads(ticket.read_text())
        except (OSError, ValueError):
            return None
        if isinstance(slot_s_or_refusal, str):
            raise StationError(slot_s_or_refusal)
        return float(slot_s_or_refusal)

    with locked(data_dir / _LOCK_FILE, "another command is already waiting for a shot"):
        try:
            replace_file(ticket, "")
        except OSError as error:
            raise StationError(
                f"cannot write to {data_dir}: {error.strerror}; run this as the station's user"
            ) from None
        try:
            yield answer
        finally:
            with suppress(OSError):
                ticket.unlink()


class ShotRequest:
    def __init__(self, data_dir: Path) -> None:
        self._lock, self._ticket = data_dir / _LOCK_FILE, data_dir / _TICKET_FILE

    @property
    def is_waiting(self) -> bool:
        return is_locked(self._lock)

    @property
    def is_new(self) -> bool:
        try:
            return not self._ticket.stat().st_size and self.is_waiting
        except OSError:
            return False

    def answer(self, slot_s_or_refusal: float | str) -> bool:
        """Returns whether the answer was written. If not, the request must not be served, or it would be again."""
        try:
            replace_file(self._ticket, json.dumps(slot_s_or_refusal))
        except OSError:
            return False
        return True
