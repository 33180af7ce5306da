"""Records whose time cannot be right go to a store of their own, from which nothing is published.

That is a time before 2026 or after 2099, and one that has been stored already, as after a step back of the clock:
in InfluxDB it would overwrite the earlier record. Records that prove later to have had a wrong time follow them.
"""

import logging
from collections.abc import Hashable, Mapping, Sequence

from acquisition.clock import is_plausible
from daemon.records import RECORD_TYPES, Alert, Baseline, Record
from daemon.store.store import STORE_FILE, Store

logger = logging.getLogger(__name__)

UNTIMED_FOLDER = "untimed"
_STATES = (Alert, Baseline)  # The last of these holds, whatever its time.
_ROWS_AT_A_TIME = 1000


def last_ids(store: Store) -> dict[str, int]:
    return {kind: store.last_id(each) for kind, each in RECORD_TYPES.items() if each not in _STATES}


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
            is_timed = isinstance(record, _STATES) or self._claim(record, taken)
            (timed if is_timed else untimed).append(record)
        if untimed:
            self._keep(untimed)
            self._store.staged = timed

    def withdraw(self, after_ids: Mapping[str, int], up_to_ids: Mapping[str, int], from_s: float) -> bool:
        """Move some stored records between these ids that are dated `from_s` or later. Returns whether more are left.

        The newest go first, because they are in the way of what is measured now.
        """
        connection, more = self._store.connection, False
        for kind in after_ids.keys() & up_to_ids.keys() & RECORD_TYPES.keys():
            query = f"SELECT id FROM {kind} WHERE id > ? AND id <= ? AND +time_s >= ? ORDER BY id DESC LIMIT ?"
            values = [after_ids[kind], up_to_ids[kind], from_s, _ROWS_AT_A_TIME]
            if not (ids := {row[0] for row in connection.execute(query, values)}):
                continue
            entries = self._store.after(RECORD_TYPES[kind], min(ids) - 1, max(ids) - min(ids) + 1)
            self._keep([entry.record for entry in entries if entry.id in ids])
            with connection:
                connection.executemany(f"DELETE FROM {kind} WHERE id = ?", [[each] for each in ids])
            more |= len(ids) == _ROWS_AT_A_TIME
        return more

    def _keep(self, records: Sequence[Record]) -> None:
        folder = self._store.path.parent / UNTIMED_FOLDER
        folder.mkdir(exist_ok=True)
        with Store(folder / STORE_FILE, self._station, record_types=list({type(each) for each in records})) as side:
            side.add(*records)
            side.commit()
        if not self._told:
            logger.warning("records with an implausible, wrong or repeated time are kept in %s", folder)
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
