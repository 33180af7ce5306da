"""Opens SQLite connections: for writing, and for reading even on a full or read-only disk."""

import errno
import os
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

from daemon.errors import StationError
from daemon.storage.store.files import inode_of, is_in_use, log_index_of, log_of, size_bytes
from daemon.storage.store.problems import problems_of


def is_damage(error: BaseException | None) -> bool:
    return _name(error).startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


def is_busy(error: BaseException | None) -> bool:
    """Whether the error means that another connection holds a lock."""
    return _name(error).startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


def is_store_fault(error: BaseException | None) -> bool:
    """Whether the error comes from the file or its disk, and not from the query."""
    of_the_disk = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PROTOCOL")
    return is_busy(error) or is_damage(error) or _name(error).startswith(of_the_disk)


def _name(error: BaseException | None) -> str:
    return getattr(error, "sqlite_errorname", None) or ""


def _watched(method: Callable[..., Any]) -> Any:
    def call(cursor: sqlite3.Cursor, *arguments: Any) -> Any:
        try:
            return method(cursor, *arguments)
        except sqlite3.DatabaseError as error:
            assert isinstance(cursor.connection, Connection)
            cursor.connection.note(error)
            raise

    return call


class _Cursor(sqlite3.Cursor):
    execute = _watched(sqlite3.Cursor.execute)
    executemany = _watched(sqlite3.Cursor.executemany)
    fetchone = _watched(sqlite3.Cursor.fetchone)
    fetchmany = _watched(sqlite3.Cursor.fetchmany)
    fetchall = _watched(sqlite3.Cursor.fetchall)
    __next__ = _watched(sqlite3.Cursor.__next__)


class Connection(sqlite3.Connection):
    """Records damage in `StoreProblems`, so that it is noticed even if the caller ignores the error."""

    path: Path
    uri: str  # lets another connection attach the file
    inode: int | None = None
    unlocked_at: tuple[int, int] | None = None  # the file's modification time and size, if it is read without locks

    def cursor(self, factory: Any = _Cursor) -> Any:
        return super().cursor(factory)

    def execute(self, statement: str, values: Any = (), /) -> sqlite3.Cursor:
        return _Cursor.execute(self.cursor(), statement, values)  # type: ignore[no-any-return]

    def executemany(self, statement: str, rows: Any, /) -> sqlite3.Cursor:
        return _Cursor.executemany(self.cursor(), statement, rows)  # type: ignore[no-any-return]

    def note(self, error: sqlite3.Error) -> None:
        if is_damage(error) and not self.was_overtaken():
            problems_of(self.path).note_damage(self.inode, str(error))

    def was_overtaken(self) -> bool:
        """Whether the file has changed while it was read without locks."""
        return self.unlocked_at is not None and self.unlocked_at != _version(self.path)


def open_for_writing(path: Path, wait_s: float, *, create: bool) -> Connection:
    # SQLite would open a file that is not writable as read-only, and keep it so even after the disk is repaired.
    for file in (path, log_of(path), log_index_of(path)):
        if not os.access(file, os.W_OK) and file.exists() and not os.access(file, os.W_OK):
            number = errno.EROFS if os.statvfs(file).f_flag & os.ST_RDONLY else errno.EACCES
            raise OSError(number, os.strerror(number))
    return _connect(path, "mode=rwc" if create else "mode=rw", wait_s)


def open_for_reading(path: Path, wait_s: float) -> Connection:
    """Open the store read-only.

    A reader normally creates an index of the write-ahead log next to the store. On a full or read-only disk it cannot,
    so other modes are tried.
    """
    try:
        return _tried(_connect(path, "mode=ro", wait_s))
    except sqlite3.OperationalError as error:
        if is_busy(error) or not os.access(path, os.R_OK):
            raise
    version = _version(path)
    try:
        if not size_bytes(log_of(path)):
            connection = _connect(path, "mode=ro&immutable=1", wait_s)
        elif is_in_use(path.parent):
            return _tried(_connect(path, "mode=ro&readonly_shm=1", wait_s))
        else:
            # In this mode the log's index is in memory. Never use it while a station is running: closing the connection
            # releases all of this process's locks on the file.
            connection = _connect(path, "mode=ro&vfs=unix-none", wait_s)
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.unlocked_at = version
        return _tried(connection)
    except sqlite3.OperationalError as error:
        raise StationError(
            f"cannot read {log_of(path)}, which holds the newest records ({error}). Run this as the station's user, "
            "or copy the store with its -wal file to a folder that can be written"
        ) from error


def open_in_memory(path: Path) -> Connection:
    connection = sqlite3.connect(":memory:", factory=Connection)
    connection.path, connection.row_factory = path, sqlite3.Row
    return connection


def _connect(path: Path, options: str, wait_s: float) -> Connection:
    inode = inode_of(path)
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=wait_s, factory=Connection)
    connection.path, connection.uri, connection.inode = path, uri, inode or inode_of(path)
    connection.row_factory, connection.text_factory = sqlite3.Row, _text
    return connection


def _tried(connection: Connection) -> Connection:
    try:
        connection.execute("PRAGMA schema_version").fetchall()
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _text(data: bytes) -> str | bytes:
    """Decode a text value. Invalid UTF-8 is returned as bytes, so that only its row fails and not the whole query."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def _version(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError:
        return 0, 0
    return status.st_mtime_ns, status.st_size
