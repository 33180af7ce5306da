"""Records whose time cannot be right go to a store of their own, from which nothing is published.

That is a time before 2026 or after 2099, and one that has been stored already, as after a step back of the clock:
in InfluxDB it would overwrite the earlier record.
"""

import logging
from collections.abc import Hashable

from acquisition.clock import is_plausible
from daemon.records import Alert, Baseline, Record
from daemon.store.store import STORE_FILE, Store

logger = logging.getLogger(__name__)

UNTIMED_FOLDER = "untimed"


class UntimedRecords:
    def __init__(self, store: Store, station: str) -> None:
        self._store, self._station = store, station
        self._told = False

    def divert(self) -> None:
        """Move them out of the staged records. Raises if they cannot be written, and then moves none."""
        taken: dict[tuple[str, int], set[Hashable]] = {}
        timed: list[Record] = []
        untimed: list[Record] = []
        for record in self._store.staged:
            # The last alert and the last baseline are states, whatever their time.
            is_timed = isinstance(record, Alert | Baseline) or self._claim(record, taken)
            (timed if is_timed else untimed).append(record)
        if untimed:
            folder = self._store.path.parent / UNTIMED_FOLDER
            folder.mkdir(exist_ok=True)
            with Store(folder / STORE_FILE, self._station, record_types=list({type(each) for each in untimed})) as side:
                side.add(*untimed)
                side.commit()
            self._store.staged = timed
            if not self._told:
                logger.warning("records with an implausible or repeated time are kept in %s", folder)
            self._told = True

    def _claim(self, record: Record, taken: dict[tuple[str, int], set[Hashable]]) -> bool:
        if not is_plausible(record.time_s):
            return False
        time_ms = round(1000 * record.time_s)  # as InfluxDB gets it
        if (moment := (record.kind, time_ms)) not in taken:
            columns = "".join(f', "{name}"' for name in record.key)
            query = f"SELECT time_s{columns} FROM {record.kind} WHERE time_s BETWEEN ? AND ?"
            rows = self._store.connection.execute(query, [record.time_s - 0.001, record.time_s + 0.001])
            taken[moment] = {row[1:] for row in rows if round(1000 * row[0]) == time_ms}
        key = tuple(getattr(record, name) for name in record.key)
        is_free = key not in taken[moment]
        taken[moment].add(key)
        return is_free
