"""The SQLite store: every record passes through it on its way out of the station.

Each thread opens its own `Store`. Records are staged by `add` and written by `commit`, all or none, so that
nothing is lost if the disk refuses writes for a while.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, Generic, Self

from acquisition.clock import EARLIEST_PLAUSIBLE_S, is_plausible
from daemon.errors import StationError
from daemon.records import RECORD_TYPES, Gap, Record
from daemon.records.text import safe_text, storable_text
from daemon.storage.store.connections import (
    Connection,
    is_busy,
    is_damage,
    open_for_reading,
    open_for_writing,
    open_in_memory,
)
from daemon.storage.store.files import STORE_FILE as STORE_FILE
from daemon.storage.store.files import require_store as require_store
from daemon.storage.store.problems import problems_of
from daemon.storage.store.tables import (
    IN_SPAN,
    POSSIBLE_TIMES_S,
    R,
    ensure_table,
    from_row,
    insert_statement,
    reason_in,
    to_row,
    where,
)
from daemon.storage.store.validation import keep_refused, validated

SCHEMA_VERSION = 1
APPLICATION_ID = 0x46464C44  # "FFLD"
USUAL_WAIT_S = 10.0  # for another connection's lock
LOOP_WAIT_S = 0.2
ID_FLOORS = "id_floors"  # a setting: for each kind, the ids up to this one belong to a damaged store
PAGE_ROWS = 1000
_LOG_BYTES = 16_000_000  # The write-ahead log shrinks to this after a slow reader has let it grow.
DAMAGED = "It is damaged, and has been left as it is. `farfield recover` reads what can be read of it"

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


def advice_on(error: sqlite3.Error) -> str:
    return f". {DAMAGED}" if is_damage(error) else ""


def require_known_format(path: Path, version: int) -> None:
    if version > SCHEMA_VERSION:
        raise StationError(
            f"{path} has format {version}, but this farfield knows only up to {SCHEMA_VERSION}; upgrade it"
        )


class Store:
    """A connection to the store. Without `station` it is read-only, and the file must exist.

    With `defers`, settings and cursors that cannot be written wait for the next commit, as records do.
    A row that cannot be read back is left out, counted in `skipped`, and noted in `problems`.
    """

    def __init__(
        self,
        path: Path,
        station: str | None = None,
        *,
        record_types: Sequence[type[Record]] = tuple(RECORD_TYPES.values()),
        durable: bool = True,
        empty_too: bool = False,
        wait_s: float = USUAL_WAIT_S,
        defers: bool = False,
        stand_in: bool = False,
    ) -> None:
        self.path, self.problems = path, problems_of(path)
        self.staged: list[Record] = []
        self.staged_settings: dict[str, str | float] = {}
        self.skipped: Counter[str] = Counter()
        self._staged_cursors: dict[tuple[str, str], int] = {}
        self._station, self._record_types, self._durable = station, record_types, durable
        self._empty_too, self._wait_s, self._defers = empty_too or station is not None, wait_s, defers
        self._known_time_s: float = EARLIEST_PLAUSIBLE_S
        self.is_writable = station is not None and not stand_in
        self.connection = self._stand_in() if stand_in else self._open(writing=self.is_writable, create=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()
        if self.connection.was_overtaken():
            raise StationError(f"{self.path} changed while it was read, so the result may be wrong; try again")

    @property
    def damage(self) -> str | None:
        """The damage that any connection of this process has found in the file, or None."""
        inode, reason = self.problems.damage or (None, None)
        return reason if inode == self.connection.inode else None

    @property
    def has_staged(self) -> bool:
        return bool(self.staged or self.staged_settings or self._staged_cursors)

    @property
    def is_stand_in(self) -> bool:
        return self.connection.inode is None

    def reopen(self, *, writing: bool = True) -> None:
        """Open the file that is now at this path. Staged records and settings are kept."""
        previous, self.connection = self.connection, self._open(writing=writing, create=False)
        self.is_writable = writing
        previous.close()

    def stand_in(self) -> None:
        """Close the file. Until `reopen`, the store looks empty and accepts no writes."""
        previous, self.connection, self.is_writable = self.connection, self._stand_in(), False
        previous.close()

    @contextmanager
    def waiting_up_to(self, wait_s: float) -> Iterator[None]:
        self.connection.execute(f"PRAGMA busy_timeout = {round(1000 * wait_s)}")
        try:
            yield
        finally:
            self.connection.execute(f"PRAGMA busy_timeout = {round(1000 * self._wait_s)}")

    def add(self, *records: Record) -> None:
        """Stage records for the next commit. An invalid record is set aside, and a gap is stored in its place."""
        for record in records:
            try:
                self.staged.append(validated(record))
            except ValueError as error:
                self._refuse(record, reason_in(error))
            else:
                self._known_time_s = record.time_s

    def commit(self, station: str | None = None) -> None:
        """Write all that is staged. If this raises sqlite3.Error, the records stay staged for the next try.

        `station` is for old records, from a time when the station had another name.
        """
        assert self._station is not None
        if self.has_staged:
            with self._writing():
                self._write_bookkeeping()
                for record in self.staged:
                    self.connection.execute(insert_statement(type(record)), to_row(station or self._station, record))
            self.staged, self.staged_settings, self._staged_cursors = [], {}, {}

    def commit_bookkeeping(self) -> None:
        """Write only the staged settings and cursors."""
        with self._writing():
            self._write_bookkeeping()
        self.staged_settings, self._staged_cursors = {}, {}

    def after(self, record_type: type[R], last_id: int, limit: int = PAGE_ROWS, **equal: str) -> list[Entry[R]]:
        clause, values = where("id > ?", [last_id], **equal)
        return self._select(record_type, f"{clause} ORDER BY id", *values, limit=limit)

    def latest(self, record_type: type[R], count: int) -> list[R]:
        """The `count` records that were stored last, the newest first."""
        return [entry.record for entry in self._select(record_type, "ORDER BY id DESC", limit=count)]

    def last_id(self, record_type: type[Record]) -> int:
        row = self.connection.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", [record_type.kind]).fetchone()
        return int(row[0]) if row else 0

    def times_without(self, record_type: type[Record], other: type[Record]) -> list[float]:
        """The times that have a record of the first kind, but none of the other."""
        query = f"SELECT time_s FROM {record_type.kind} WHERE time_s BETWEEN ? AND ? EXCEPT SELECT time_s FROM "
        return [row[0] for row in self.connection.execute(query + other.kind, POSSIBLE_TIMES_S)]

    def all(self, record_type: type[R]) -> Iterator[Entry[R]]:
        """In the order of storing. Read in pages, so that a slow reader does not make SQLite's log grow."""
        last_id = 0
        while page := self.after(record_type, last_id):
            yield from page
            last_id = page[-1].id

    def at(self, record_type: type[R], time_s: float) -> list[R]:
        return [entry.record for entry in self._select(record_type, "WHERE time_s = ? ORDER BY id", time_s)]

    def between(self, record_type: type[R], start_s: float, end_s: float, **equal: str) -> Iterator[R]:
        """In the order of time, from `start_s` up to but without `end_s`."""
        if self._lacks(record_type):
            return iter(())
        clause, values = where(IN_SPAN, [start_s, end_s], **equal)
        rows = self.connection.execute(f"SELECT * FROM {record_type.kind} {clause} ORDER BY time_s, id", values)
        return (entry.record for entry in self.readable(record_type, rows))

    def last(self, record_type: type[R], **equal: str | float) -> R | None:
        """The record stored last among those with these values."""
        clause, values = where(**equal)
        entries = self._select(record_type, f"{clause} ORDER BY id DESC", *values, limit=1)
        return entries[0].record if entries else None

    def last_of_each(self, record_type: type[R]) -> list[R]:
        """The record stored last for each key. It reads the whole table."""
        key = ", ".join(f'"{name}"' for name in record_type.key)
        clauses = f"WHERE id IN (SELECT max(id) FROM {record_type.kind} GROUP BY {key}) ORDER BY id"
        return [entry.record for entry in self._select(record_type, clauses)]

    def newest_time_s(self, record_type: type[Record]) -> float | None:
        entries = self._select(record_type, "ORDER BY time_s DESC", limit=1)
        return entries[0].record.time_s if entries else None

    def settings(self) -> dict[str, Any]:
        return dict(map(tuple, self.connection.execute("SELECT name, value FROM settings"))) | self.staged_settings

    def save_settings(self, values: Mapping[str, str | float]) -> None:
        if not self._defers:
            with self._writing():
                self.connection.executemany("REPLACE INTO settings VALUES (?, ?)", values.items())
            return
        is_failing = bool(self.staged_settings)
        self.staged_settings |= {
            name: storable_text(value) if isinstance(value, str) else value for name, value in values.items()
        }
        if not is_failing:  # Otherwise each call would wait for the same lock.
            self._try_bookkeeping()

    def cursors(self, destination: str) -> dict[str, int]:
        """For each kind, the id of the last record that the destination has acknowledged."""
        query = "SELECT kind, last_id FROM cursors WHERE destination = ?"
        cursors = self.id_floors() | dict(map(tuple, self.connection.execute(query, [destination])))
        for (name, kind), last_id in self._staged_cursors.items():
            if name == destination:
                cursors[kind] = max(last_id, cursors.get(kind, 0))
        return cursors

    def id_floors(self) -> dict[str, int]:
        row = self.connection.execute("SELECT value FROM settings WHERE name = ?", [ID_FLOORS]).fetchone()
        try:
            return {kind: int(floor) for kind, floor in json.loads(row[0]).items()} if row else {}
        except (ValueError, TypeError, AttributeError):
            return {}  # Records are then sent twice, at worst.

    def advance(self, destination: str, entries: Sequence[Entry[Record]], rejection: str | None = None) -> None:
        """Move a cursor past entries of one kind. With `rejection`, note them as set aside."""
        kind, first_id, last_id = entries[0].record.kind, entries[0].id, entries[-1].id
        if self._defers and rejection is None:
            self._staged_cursors[destination, kind] = last_id
            self._try_bookkeeping()
            return
        with self._writing():
            self.connection.execute("REPLACE INTO cursors VALUES (?, ?, ?)", [destination, kind, last_id])
            if rejection is not None:
                row = [destination, kind, first_id, last_id, safe_text(rejection)]
                self.connection.execute("INSERT INTO set_aside VALUES (?, ?, ?, ?, ?)", row)

    def readable(self, record_type: type[R], rows: Iterable[sqlite3.Row]) -> Iterator[Entry[R]]:
        for row in rows:
            try:
                if not isinstance(row["station"], str):
                    raise ValueError("it names no station")
                entry = Entry(row["id"], row["station"], from_row(record_type, row))
            except ValueError as error:
                self.skip(record_type.kind, row["id"], reason_in(error))
            else:
                yield entry

    def skip(self, kind: str, row_id: int, reason: str) -> None:
        """Note that a reader has left out an unreadable row."""
        self.skipped[kind] += 1
        self.problems.note_unreadable(kind, row_id, reason)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if self.damage:
            raise sqlite3.DatabaseError(self.damage)
        try:
            with self.connection:
                yield
        except sqlite3.Error as error:
            self.connection.note(error)
            raise

    def _try_bookkeeping(self) -> None:
        with suppress(sqlite3.Error):
            self.commit_bookkeeping()

    def _write_bookkeeping(self) -> None:
        for setting in self.staged_settings.items():
            self.connection.execute("REPLACE INTO settings VALUES (?, ?)", setting)
        for key, last_id in self._staged_cursors.items():
            self.connection.execute(
                "INSERT INTO cursors VALUES (?, ?, ?) ON CONFLICT (destination, kind) "
                "DO UPDATE SET last_id = max(last_id, excluded.last_id)",
                [*key, last_id],
            )

    def _refuse(self, record: Record, reason: str) -> None:
        keep_refused(self.path.parent, record, reason)
        self.problems.note_refused(f"A record of {record.kind} cannot be stored ({reason})")
        is_timed = isinstance(record.time_s, int | float) and is_plausible(record.time_s)
        duration_s = getattr(record, "duration_s", None)
        gap = Gap(
            time_s=record.time_s if is_timed else self._known_time_s,
            source=record.kind,
            duration_s=duration_s if isinstance(duration_s, float) and 0 < duration_s < 1e9 else 0,
            cause="set_aside",
        )
        if Gap in self._record_types and gap not in self.staged[-100:]:
            self.staged.append(gap)

    def _select(self, record_type: type[R], clauses: str, *values: str | float, limit: int = -1) -> list[Entry[R]]:
        if self._lacks(record_type):
            return []
        query = f"SELECT * FROM {record_type.kind} {clauses} LIMIT ?"
        rows = self.connection.execute(query, [*values, limit]).fetchall()
        entries = list(self.readable(record_type, rows))
        if len(entries) < len(rows) == limit:  # Go past the unreadable rows, however many there are.
            seen = {row["id"] for row in rows}
            with closing(self.connection.execute(query, [*values, -1])) as every:
                further = self.readable(record_type, (row for row in every if row["id"] not in seen))
                entries += islice(further, limit - len(entries))
        return entries

    def _lacks(self, record_type: type[Record]) -> bool:
        """True if the kind is newer than the release that wrote this store. Opening it for writing adds the table."""
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return not self.is_writable and not self.connection.execute(query, [record_type.kind]).fetchall()

    def _open(self, *, writing: bool, create: bool) -> Connection:
        path, wait_s = self.path, self._wait_s
        if not writing:
            require_store(path)
        try:
            connection = open_for_writing(path, wait_s, create=create) if writing else open_for_reading(path, wait_s)
            try:
                self._require_our_format(connection, self._empty_too and (writing or self._station is None))
                if writing:
                    self._prepare(connection)
            except BaseException:
                connection.close()
                raise
        except sqlite3.Error as error:
            raise StationError(f"cannot open {path}: {error}{advice_on(error)}") from error
        except OSError as error:
            raise StationError(f"cannot open {path}: {error.strerror}") from error
        return connection

    def _stand_in(self) -> Connection:
        connection = open_in_memory(self.path)
        connection.executescript(f"{_empty_tables()}; PRAGMA query_only = ON")
        return connection

    def _require_our_format(self, connection: Connection, empty_too: bool) -> None:
        application_id, version, objects = connection.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if application_id != APPLICATION_ID and (objects or not empty_too):
            raise StationError(f"{self.path} is not a farfield store")
        require_known_format(self.path, version)

    def _prepare(self, connection: Connection) -> None:
        execute = connection.execute
        if not execute("PRAGMA page_count").fetchone()[0]:
            execute("PRAGMA auto_vacuum = INCREMENTAL")  # Lets the file shrink. It cannot be set later.
        execute("PRAGMA journal_mode = WAL")
        execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'NORMAL'}")
        with connection:
            try:
                execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if not is_busy(error):
                    raise
                execute("BEGIN")  # If the tables are as they should be, no lock is needed.
            for table in _BOOKKEEPING:
                execute(f"CREATE TABLE IF NOT EXISTS {table}")
            for record_type in self._record_types:
                ensure_table(connection, record_type)
            if execute("PRAGMA user_version").fetchone()[0] != SCHEMA_VERSION:
                execute(f"PRAGMA application_id = {APPLICATION_ID}")
                execute(f"PRAGMA user_version = {SCHEMA_VERSION}")


@cache
def _empty_tables() -> str:
    columns = {kind: ", ".join(f'"{name}"' for name in each.model_fields) for kind, each in RECORD_TYPES.items()}
    tables = [f"{kind} (id INTEGER PRIMARY KEY AUTOINCREMENT, station, {names})" for kind, names in columns.items()]
    return ";".join(f"CREATE TABLE {table}" for table in (*_BOOKKEEPING, *tables))
