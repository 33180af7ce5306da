"""Frees space by deleting the levels and histories in `untimed/`, which are worth less than those with a valid time."""

import logging
import sqlite3

from daemon.errors import StationError
from daemon.storage.store.gaps import commit_gaps, make_gap
from daemon.storage.store.pruning import BULK, delete_first, shrink, spare_bytes
from daemon.storage.store.store import STORE_FILE, Store
from daemon.storage.store.untimed import UNTIMED_FOLDER

logger = logging.getLogger(__name__)

_QUICKLY_REWRITTEN_BYTES = 4_000_000


class UntimedPruning:
    def __init__(self, station: str) -> None:
        self._station = station
        self._has_gap: set[str] = set()  # the kinds that are being deleted

    def step(self, main: Store, time_is_known: bool) -> bool:
        """Do one step, and return whether it changed anything. A damaged store is left unchanged."""
        path = main.path.parent / UNTIMED_FOLDER / STORE_FILE
        if not path.is_file():
            return False
        try:
            with Store(path, self._station, record_types=[], durable=False) as untimed:
                return shrink(untimed) or self._delete_some(main, untimed) or _rewrite(untimed, time_is_known)
        except (StationError, sqlite3.Error) as error:
            logger.warning("no space can be freed in %s: %s", path, error)
            return False

    def _delete_some(self, main: Store, untimed: Store) -> bool:
        execute = untimed.connection.execute
        # This store has only the tables that it has needed.
        tables = {row[0] for row in execute("SELECT name FROM sqlite_master")}
        for record_type in BULK:
            if record_type.kind in tables and execute(f"SELECT 1 FROM {record_type.kind} LIMIT 1").fetchall():
                if record_type.kind not in self._has_gap:
                    commit_gaps(main, self._station, [make_gap(f"{UNTIMED_FOLDER}:{record_type.kind}", 0, 0, "disk")])
                    self._has_gap.add(record_type.kind)
                delete_first(untimed, record_type)
                return True
            self._has_gap.discard(record_type.kind)
        return False


def _rewrite(untimed: Store, time_is_known: bool) -> bool:
    """Shrink the file with VACUUM. Returns whether that freed any pages.

    VACUUM locks the file. So a large file is shrunk only while the time is known, when the station does not write to
    it.
    """
    empty_bytes = spare_bytes(untimed)
    used_bytes = untimed.path.stat().st_size - empty_bytes
    if empty_bytes <= used_bytes / 10 or not (time_is_known or used_bytes < _QUICKLY_REWRITTEN_BYTES):
        return False
    untimed.connection.execute("VACUUM")
    return spare_bytes(untimed) < empty_bytes
