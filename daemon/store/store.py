"""The SQLite store: the only hand-over from the measurements to the outside.

Each thread opens its own `Store`. Records are staged by `add` and written by `commit`, all or none, so that a
disk that refuses a write for a while costs nothing.
"""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self

from daemon.errors import StationError
from daemon.records import RECORD_TYPES, Record
from daemon.store.tables import R, ensure_table, from_row, insert_statement, to_row

STORE_FILE = "farfield.sqlite3"
SCHEMA_VERSION = 1
_APPLICATION_ID = 0x46464C44  # "FFLD"
_PAGE_ROWS = 1000
_LOG_BYTES = 16_000_000  # The write-ahead log shrinks to this after a slow reader has let it grow.
DAMAGED = "It is damaged, and has been left as it is. Move the folder aside, or rescue it with sqlite3's .recover"

_BOOKKEEPING = (
    "settings (name TEXT PRIMARY KEY, value)",
    "cursors (destination TEXT, kind TEXT, last_id INTEGER, PRIMARY KEY (destination, kind))",
    "backlogs (destination TEXT, kind TEXT, first_id INTEGER, last_id INTEGER)",
    "set_aside (destination TEXT, kind TEXT, first_id INTEGER, last_id INTEGER, reason TEXT)",
)


@dataclass(frozen=True)
class Entry(Generic[R]):
    """A stored record. Ids rise within each kind."""

    id: int
    station: str
    record: R


def require_store(path: Path) -> None:
    if not path.is_file():
        raise StationError(f"{path.parent} holds no {path.name}; is it a station's data folder?")


def advice_on(error: sqlite3.Error) -> str:
    damaged = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
    return f". {DAMAGED}" if damaged else ""


class Store:
    """Without `station` it only reads, and the file must exist."""

    def __init__(
        self,
        path: Path,
        station: str | None = None,
        *,
        record_types: Sequence[type[Record]] = tuple(RECORD_TYPES.values()),
        durable: bool = True,
        empty_too: bool = False,
    ) -> None:
        self.path = path
        self.staged: list[Record] = []
        self._station = station
        if station is None:
            require_store(path)
        try:
            mode = "ro" if station is None else "rwc"
            self.connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True, timeout=10)
            self.connection.row_factory = sqlite3.Row
            self._require_our_format(empty_too or station is not None)
            if station is not None:
                self._prepare(record_types, durable)
        except sqlite3.Error as error:
            raise StationError(f"cannot open {path}: {error}{advice_on(error)}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def add(self, *records: Record) -> None:
        self.staged += records

    def commit(self) -> None:
        """Raises sqlite3.Error, and then keeps the staged records for the next try."""
        assert self._station is not None
        with self.connection:
            for record in self.staged:
                self.connection.execute(insert_statement(type(record)), to_row(self._station, record))
        self.staged = []

    def after(self, record_type: type[R], last_id: int, limit: int = _PAGE_ROWS, **equal: str) -> list[Entry[R]]:
        where = " AND ".join(["id > ?", *(f'"{name}" = ?' for name in equal)])
        return self._select(record_type, f"WHERE {where} ORDER BY id LIMIT ?", last_id, *equal.values(), limit)

    def latest(self, record_type: type[R], count: int) -> list[R]:
        """The last to be stored comes first."""
        return [entry.record for entry in self._select(record_type, "ORDER BY id DESC LIMIT ?", count)]

    def last_id(self, record_type: type[Record]) -> int:
        row = self.connection.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", [record_type.kind]).fetchone()
        return int(row[0]) if row else 0

    def times_without(self, record_type: type[Record], other: type[Record]) -> list[float]:
        """The times that have a record of the first kind, but none of the other."""
        query = f"SELECT time_s FROM {record_type.kind} EXCEPT SELECT time_s FROM {other.kind}"
        return [row[0] for row in self.connection.execute(query)]

    def all(self, record_type: type[R]) -> Iterator[Entry[R]]:
        """In the order of storing. Read in pages, so that a slow reader does not hold back the daemon's log."""
        last_id = 0
        while page := self.after(record_type, last_id):
            yield from page
            last_id = page[-1].id

    def at(self, record_type: type[R], time_s: float) -> list[R]:
        return [entry.record for entry in self._select(record_type, "WHERE time_s = ? ORDER BY id", time_s)]

    def between(self, record_type: type[R], start_s: float, end_s: float, **equal: str) -> Iterator[R]:
        """In the order of time, from `start_s` up to but without `end_s`."""
        where = " AND ".join(["time_s >= ? AND time_s < ?", *(f'"{name}" = ?' for name in equal)])
        query = f"SELECT * FROM {record_type.kind} WHERE {where} ORDER BY time_s, id"
        return (from_row(record_type, row) for row in self.connection.execute(query, [start_s, end_s, *equal.values()]))

    def last(self, record_type: type[R], **equal: str | float) -> R | None:
        """The record stored last among those with these values."""
        where = " AND ".join(["1", *(f'"{name}" = ?' for name in equal)])
        entries = self._select(record_type, f"WHERE {where} ORDER BY id DESC LIMIT 1", *equal.values())
        return entries[0].record if entries else None

    def last_of_each(self, record_type: type[R]) -> list[R]:
        """The record stored last for each key. It reads the whole table."""
        key = ", ".join(f'"{name}"' for name in record_type.key)
        where = f"WHERE id IN (SELECT max(id) FROM {record_type.kind} GROUP BY {key}) ORDER BY id"
        return [entry.record for entry in self._select(record_type, where)]

    def newest_time_s(self, record_type: type[Record]) -> float | None:
        entries = self._select(record_type, "ORDER BY time_s DESC LIMIT 1")
        return entries[0].record.time_s if entries else None

    def settings(self) -> dict[str, Any]:
        return dict(map(tuple, self.connection.execute("SELECT name, value FROM settings")))

    def save_settings(self, values: Mapping[str, str | float]) -> None:
        with self.connection:
            self.connection.executemany("REPLACE INTO settings VALUES (?, ?)", values.items())

    def cursors(self, destination: str) -> dict[str, int]:
        """For each kind, the id of the last record that the destination has acknowledged."""
        query = "SELECT kind, last_id FROM cursors WHERE destination = ?"
        return dict(map(tuple, self.connection.execute(query, [destination])))

    def advance(self, destination: str, entries: Sequence[Entry[Record]], rejection: str | None = None) -> None:
        """Move a cursor past entries of one kind. With `rejection`, note them as set aside."""
        kind, first_id, last_id = entries[0].record.kind, entries[0].id, entries[-1].id
        with self.connection:
            self.connection.execute("REPLACE INTO cursors VALUES (?, ?, ?)", [destination, kind, last_id])
            if rejection is not None:
                row = [destination, kind, first_id, last_id, rejection]
                self.connection.execute("INSERT INTO set_aside VALUES (?, ?, ?, ?, ?)", row)

    def _select(self, record_type: type[R], clauses: str, *values: str | float) -> list[Entry[R]]:
        if self._station is None and not self._has_table(record_type.kind):
            return []  # The kind is newer than the release that wrote this store.
        rows = self.connection.execute(f"SELECT * FROM {record_type.kind} {clauses}", values).fetchall()
        return [Entry(row["id"], row["station"], from_row(record_type, row)) for row in rows]

    def _has_table(self, name: str) -> bool:
        return bool(self.connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchall())

    def _require_our_format(self, empty_too: bool) -> None:
        application_id, version, objects = self.connection.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if application_id != _APPLICATION_ID and (objects or not empty_too):
            raise StationError(f"{self.path} is not a farfield store")
        if version > SCHEMA_VERSION:
            raise StationError(
                f"{self.path} has format {version}, but this farfield knows only up to {SCHEMA_VERSION}; upgrade it"
            )

    def _prepare(self, record_types: Sequence[type[Record]], durable: bool) -> None:
        execute = self.connection.execute
        execute("PRAGMA journal_mode = WAL")
        execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        with self.connection:
            execute("BEGIN IMMEDIATE")
            for table in _BOOKKEEPING:
                execute(f"CREATE TABLE IF NOT EXISTS {table}")
            for record_type in record_types:
                ensure_table(self.connection, record_type)
            if execute("PRAGMA user_version").fetchone()[0] != SCHEMA_VERSION:
                execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
