"""What one destination still has to get: the records after its cursors, and ranges that were put off until later."""

from collections.abc import Iterable, Sequence

from daemon.records import Record
from daemon.store.store import Entry, Store


class Backlog:
    def __init__(self, store: Store, destination: str) -> None:
        self._store, self._destination = store, destination
        self._execute = store.connection.execute

    def waiting(self, record_types: Iterable[type[Record]]) -> int:
        cursors, count = self._store.cursors(self._destination), 0
        for record_type in record_types:
            count += self._store.last_id(record_type) - cursors.get(record_type.kind, 0)
            count += sum(last_id - first_id + 1 for first_id, last_id in self._ranges(record_type))
        return count

    def delivered_up_to(self, record_type: type[Record]) -> int:
        cursor = self._store.cursors(self._destination).get(record_type.kind, 0)
        return min([cursor, *(first_id - 1 for first_id, _ in self._ranges(record_type))])

    def put_off(self, record_type: type[Record], first_id: int, last_id: int) -> None:
        """Move the cursor past these, so that newer records go first."""
        key = [self._destination, record_type.kind]
        with self._store.connection:
            self._execute("INSERT INTO backlogs VALUES (?, ?, ?, ?)", [*key, first_id, last_id])
            self._execute("REPLACE INTO cursors VALUES (?, ?, ?)", [*key, last_id])

    def oldest(self, record_type: type[Record], limit: int) -> list[Entry[Record]]:
        """Of what was put off."""
        for first_id, last_id in self._ranges(record_type):
            if entries := [each for each in self._store.after(record_type, first_id - 1, limit) if each.id <= last_id]:
                return entries
            self._forget(record_type.kind, last_id)  # They were deleted for lack of room.
        return []

    def settle(self, entries: Sequence[Entry[Record]], rejection: str | None = None) -> None:
        """`entries` came from `oldest`. With `rejection`, note them as set aside."""
        kind, last_id = entries[0].record.kind, entries[-1].id
        if rejection is not None:
            row = [self._destination, kind, entries[0].id, last_id, rejection]
            self._execute("INSERT INTO set_aside VALUES (?, ?, ?, ?, ?)", row)
        self._forget(kind, last_id)

    def set_aside(self) -> int:
        query = "SELECT total(last_id - first_id + 1) FROM set_aside WHERE destination = ?"
        return int(self._execute(query, [self._destination]).fetchone()[0])

    def retry_set_aside(self) -> None:
        with self._store.connection:
            rows = "FROM set_aside WHERE destination = ?"
            self._execute(
                f"INSERT INTO backlogs SELECT destination, kind, first_id, last_id {rows}", [self._destination]
            )
            self._execute(f"DELETE {rows}", [self._destination])

    def _ranges(self, record_type: type[Record]) -> list[tuple[int, int]]:
        query = "SELECT first_id, last_id FROM backlogs WHERE destination = ? AND kind = ? ORDER BY first_id"
        return [tuple(row) for row in self._execute(query, [self._destination, record_type.kind])]

    def _forget(self, kind: str, up_to_id: int) -> None:
        """Only in the range that holds this id: a range that was set aside may have come back before it."""
        where = "destination = :name AND kind = :kind AND :id BETWEEN first_id AND last_id"
        values = {"name": self._destination, "kind": kind, "id": up_to_id}
        with self._store.connection:
            self._execute(f"UPDATE backlogs SET first_id = :id + 1 WHERE {where}", values)
            self._execute("DELETE FROM backlogs WHERE first_id > last_id")


def known_destinations(store: Store) -> list[str]:
    return [row[0] for row in store.connection.execute("SELECT DISTINCT destination FROM cursors ORDER BY 1")]
