"""What one destination still has to get.

That is the records after its cursors, ranges that were put off until later, and ranges that it has rejected, which
are set aside until `resend`. Any of their rows may have been deleted since.
"""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence

from daemon.records import RECORD_TYPES, Record
from daemon.storage.store.store import Entry, Store
from daemon.storage.store.tables import R

IdRange = tuple[int, int]  # the first and the last

_COUNTED_ROW_BY_ROW = 50_000
_COUNTED_PARTS = 500


class Backlog:
    def __init__(self, store: Store, destination: str) -> None:
        self._store, self._destination = store, destination
        self._execute = store.connection.execute

    def waiting(self, record_types: Iterable[type[Record]]) -> int:
        cursors, count = self._store.cursors(self._destination), 0
        for record_type in record_types:
            fresh = (cursors.get(record_type.kind, 0) + 1, self._store.last_id(record_type))
            count += self._count(record_type, [fresh, *self._ranges(record_type)])
        return count

    def busy_kinds(self) -> set[str]:
        """The kinds with ids after the cursor, or with ranges that were put off. Others have nothing to send."""
        cursors = self._store.cursors(self._destination)
        last_ids = self._execute("SELECT name, seq FROM sqlite_sequence").fetchall()
        put_off = self._execute("SELECT DISTINCT kind FROM backlogs WHERE destination = ?", [self._destination])
        return {kind for (kind,) in put_off} | {kind for kind, last_id in last_ids if last_id > cursors.get(kind, 0)}

    def set_aside(self) -> int:
        return sum(self._count(each, self._ranges(each, "set_aside")) for each in RECORD_TYPES.values())

    def rejection(self, record_type: type[Record]) -> str | None:
        """Why records of this kind are set aside, or None if none are."""
        stored = f"SELECT 1 FROM {record_type.kind} WHERE id BETWEEN first_id AND last_id"
        query = f"SELECT reason FROM set_aside WHERE destination = ? AND kind = ? AND EXISTS ({stored}) LIMIT 1"
        row = self._execute(query, [self._destination, record_type.kind]).fetchone()
        return None if row is None else str(row[0])

    def undelivered(self, record_type: type[Record]) -> tuple[int, list[IdRange]]:
        """The cursor, and the ranges before it that were put off or set aside."""
        # In this order, and both tables in one query, so that no range is missed while it moves.
        cursor = self._store.cursors(self._destination).get(record_type.kind, 0)
        query = " UNION ALL ".join(
            f"SELECT first_id, last_id FROM {table} WHERE destination = :name AND kind = :kind"
            for table in ("backlogs", "set_aside")
        )
        rows = self._execute(query, {"name": self._destination, "kind": record_type.kind})
        return cursor, merged(map(tuple, rows))

    def delivered_up_to(self, record_type: type[Record]) -> int:
        cursor, ranges = self.undelivered(record_type)
        return min([cursor, *(first_id - 1 for first_id, _ in ranges)])

    def put_off(self, record_type: type[Record], first_id: int, last_id: int) -> None:
        """Move the cursor past these, so that newer records go first."""
        row = [self._destination, record_type.kind, first_id, last_id]
        with self._store.connection:
            self._execute("INSERT INTO backlogs VALUES (?, ?, ?, ?)", row)
            self._move_cursor(record_type.kind, last_id)

    def fresh(self, record_type: type[Record], limit: int) -> list[Entry[Record]]:
        """The first records after the cursor. If there are only ids without a record, the cursor passes those."""
        cursor = self._store.cursors(self._destination).get(record_type.kind, 0)
        last_id = self._store.last_id(record_type)
        entries = first_entries(self._store, record_type, (cursor + 1, last_id), limit)
        if not entries and last_id > cursor:
            with self._store.connection:
                self._move_cursor(record_type.kind, last_id)
        return entries

    def advance(self, entries: Sequence[Entry[Record]], rejections: Mapping[int, str]) -> None:
        """`entries` came from `fresh`. Those whose id has a reason in `rejections` are set aside."""
        with self._store.connection:
            self._move_cursor(entries[0].record.kind, entries[-1].id)
            self._set_aside(entries[0].record.kind, rejections)

    def oldest(self, record_type: type[Record], limit: int) -> list[Entry[Record]]:
        """Of what was put off."""
        entries: list[Entry[Record]] = []
        emptied = []
        for row_id, first_id, last_id in self._put_off_rows(record_type.kind):
            if len(entries) >= limit:
                break
            found = first_entries(self._store, record_type, (first_id, last_id), limit - len(entries))
            entries += found
            if not found:
                emptied.append([row_id])
        if emptied:
            with self._store.connection:
                self._store.connection.executemany("DELETE FROM backlogs WHERE rowid = ?", emptied)
        return entries

    def settle(
        self,
        entries: Sequence[Entry[Record]],
        rejection: str | None = None,
        rejections: Mapping[int, str] | None = None,
    ) -> None:
        """`entries` came from `oldest`. `rejection` sets them all aside, and `rejections` those with these ids."""
        kind, ids = entries[0].record.kind, sorted(entry.id for entry in entries)
        rows = [row for row in self._put_off_rows(kind) if row[1] <= ids[-1] and row[2] >= ids[0]]
        with self._store.connection:
            for row_id, first_id, last_id in rows:
                # A range that was set aside may have come back between these. It holds none of their ids.
                settled_id = ids[bisect_right(ids, last_id) - 1]
                if settled_id == last_id:
                    self._execute("DELETE FROM backlogs WHERE rowid = ?", [row_id])
                elif settled_id >= first_id:
                    self._execute("UPDATE backlogs SET first_id = ? WHERE rowid = ?", [settled_id + 1, row_id])
            self._set_aside(kind, (rejections or {}) if rejection is None else dict.fromkeys(ids, rejection))

    def retry_set_aside(self) -> None:
        with self._store.connection:
            rows = "FROM set_aside WHERE destination = ?"
            self._execute(
                f"INSERT INTO backlogs SELECT destination, kind, first_id, last_id {rows}", [self._destination]
            )
            self._execute(f"DELETE {rows}", [self._destination])

    def _move_cursor(self, kind: str, last_id: int) -> None:
        self._execute("REPLACE INTO cursors VALUES (?, ?, ?)", [self._destination, kind, last_id])

    def _set_aside(self, kind: str, rejections: Mapping[int, str]) -> None:
        for first_id, last_id in merged((each, each) for each in rejections):
            row = [self._destination, kind, first_id, last_id, rejections[first_id]]
            self._execute("INSERT INTO set_aside VALUES (?, ?, ?, ?, ?)", row)

    def _put_off_rows(self, kind: str) -> list[tuple[int, int, int]]:
        query = "SELECT rowid, first_id, last_id FROM backlogs WHERE destination = ? AND kind = ? ORDER BY first_id"
        return [tuple(row) for row in self._execute(query, [self._destination, kind])]

    def _ranges(self, record_type: type[Record], table: str = "backlogs") -> list[IdRange]:
        query = f"SELECT first_id, last_id FROM {table} WHERE destination = ? AND kind = ?"
        return [tuple(row) for row in self._execute(query, [self._destination, record_type.kind])]

    def _count(self, record_type: type[Record], ranges: Iterable[IdRange]) -> int:
        """The rows that still exist.

        The station's loop asks every minute, and cannot wait for millions of rows to be read. So a long backlog is
        cut into parts, each counted from its first row to its last. That misses only a hole within one part.
        """
        ranges = merged(ranges)
        total = sum(last_id - first_id + 1 for first_id, last_id in ranges)
        rows = f"FROM {record_type.kind} WHERE id BETWEEN :first AND :last"
        query = f"SELECT count(*) {rows}"
        if total > _COUNTED_ROW_BY_ROW:
            query = f"SELECT coalesce((SELECT max(id) {rows}) - (SELECT min(id) {rows}) + 1, 0)"
            step = total // _COUNTED_PARTS
            ranges = [
                (start, min(start + step - 1, last)) for first, last in ranges for start in range(first, last + 1, step)
            ]
        return sum(self._execute(query, {"first": first, "last": last}).fetchone()[0] for first, last in ranges)


def first_entries(store: Store, record_type: type[R], ids: IdRange, limit: int) -> list[Entry[R]]:
    """Empty only if the whole range has no record that can be read."""
    after_id, last_id = ids[0] - 1, ids[1]
    page_end = f"SELECT max(id) FROM (SELECT id FROM {record_type.kind} WHERE id > ? ORDER BY id LIMIT ?)"
    while after_id < last_id:
        count = min(limit, last_id - after_id)
        if entries := store.after(record_type, after_id, count):
            return [entry for entry in entries if entry.id <= last_id]
        after_id = store.connection.execute(page_end, [after_id, count]).fetchone()[0] or last_id
    return []


def merged(ranges: Iterable[IdRange]) -> list[IdRange]:
    """In order, without empty ones, and joined where they touch."""
    joined: list[IdRange] = []
    for first_id, last_id in sorted(ranges):
        if joined and first_id <= joined[-1][1] + 1:
            joined[-1] = (joined[-1][0], max(joined[-1][1], last_id))
        elif first_id <= last_id:
            joined.append((first_id, last_id))
    return joined


def known_destinations(store: Store) -> list[str]:
    return [row[0] for row in store.connection.execute("SELECT DISTINCT destination FROM cursors ORDER BY 1")]
