"""Moves records whose time cannot be right to a separate store, from which nothing is published.

A time cannot be right if it is before 2026 or after 2099. The same applies if a record with that time and key is stored
already, for example after the clock was stepped back: in InfluxDB, the new record would overwrite the earlier one.
Stored records whose time later proves to be wrong are moved there too.
"""

import logging
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from acquisition.clock import is_plausible
from daemon.records import RECORD_TYPES, Alert, Baseline, Gap, Record, StoredConfig, UpperAir
from daemon.storage.store.store import LOOP_WAIT_S, STORE_FILE, Store

logger = logging.getLogger(__name__)

UNTIMED_FOLDER = "untimed"
# For these kinds the last stored record is the current state, whatever its time.
_STATES = (Alert, Baseline, StoredConfig)
_ROWS_AT_A_TIME = 1000


def last_ids(store: Store) -> dict[str, int]:
    """For each kind that is dated by the station's clock, the last id after the staged records are stored too."""
    staged = Counter(record.kind for record in store.staged if is_plausible(record.time_s))
    dated = (each for each in RECORD_TYPES.values() if each not in (*_STATES, UpperAir))
    return {each.kind: store.last_id(each) + staged[each.kind] for each in dated}


class UntimedRecords:
    def __init__(self, store: Store, station: str) -> None:
        self._store, self._station = store, station
        self._has_warned = False

    def divert(self) -> None:
        """Move the staged records with a wrong time to the separate store. If that write raises, none are moved."""
        taken: dict[tuple[str, int], set[Hashable]] = {}
        timed: list[Record] = []
        untimed: list[Record] = []
        for record in self._store.staged:
            is_timed = isinstance(record, _STATES) or self._claim(record, taken)
            (timed if is_timed else untimed).append(record)
        if untimed:
            self._keep(untimed)
            self._store.staged = timed

    def withdraw(self, after_ids: Mapping[str, int], up_to_ids: Mapping[str, int], from_s: float) -> bool:
        """Move a batch of the stored records between these ids that are dated `from_s` or later.

        Returns whether more are left. The newest are moved first, because their times may collide with new
        measurements.
        """
        connection, more = self._store.connection, False
        for kind in filter(after_ids.__contains__, RECORD_TYPES):
            # Other gaps have the time of the data that they cover, not the clock's time when they were made.
            own = "AND (source = 'audio' OR source LIKE 'weather:%')" if kind == Gap.kind else ""
            query = f"SELECT * FROM {kind} WHERE id > ? AND id <= ? AND +time_s >= ? {own} ORDER BY id DESC LIMIT ?"
            values = [after_ids[kind], up_to_ids.get(kind, 0), from_s, _ROWS_AT_A_TIME]
            rows = connection.execute(query, values).fetchall()
            if not (entries := list(self._store.readable(RECORD_TYPES[kind], reversed(rows)))):
                continue
            with connection:  # The deletion is committed only after the copy.
                connection.executemany(f"DELETE FROM {kind} WHERE id = ?", [[entry.id] for entry in entries])
                self._keep([entry.record for entry in entries])
            more |= len(rows) == _ROWS_AT_A_TIME
        return more

    def _keep(self, records: Sequence[Record]) -> None:
        folder = self._store.path.parent / UNTIMED_FOLDER
        folder.mkdir(exist_ok=True)
        record_types = list(dict.fromkeys(map(type, records)))
        with Store(folder / STORE_FILE, self._station, record_types=record_types, wait_s=LOOP_WAIT_S) as untimed_store:
            untimed_store.add(*records)
            untimed_store.commit()
        if not self._has_warned:
            logger.warning("records with an implausible, wrong or repeated time are kept in %s", folder)
        self._has_warned = True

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
