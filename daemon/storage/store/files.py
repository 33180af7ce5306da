"""The data folder's files and locks. It imports nothing slow, so that `mute` acts at once."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.errors import StationError

STORE_FILE = "farfield.sqlite3"
MUTE_FILE = "muted"
LOCK_FILE = "lock"
RESERVE_FILE = "reserve"
_RESERVE_BYTES = 1_000_000
_LOCK_TRIES = 10  # `is_locked` holds the lock for a moment, so one failed attempt proves nothing.


def require_store(path: Path) -> None:
    if not path.is_file():
        raise StationError(f"{path.parent} holds no {path.name}; is it a station's data folder?")


def log_of(store_path: Path) -> Path:
    """SQLite's write-ahead log, which holds the newest records."""
    return store_path.with_name(f"{store_path.name}-wal")


def log_index_of(store_path: Path) -> Path:
    return store_path.with_name(f"{store_path.name}-shm")


def size_bytes(path: Path) -> int:
    """The file's size, or 0 if it is missing."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def inode_of(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def sync_folder(folder: Path) -> None:
    """Flush the folder's entries to the disk, so that they survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def keep_reserve(data_dir: Path) -> None:
    """Create the reserve file while space is plentiful. Deleting it makes space for the last writes on a full disk."""
    with suppress(OSError):
        disk = os.statvfs(data_dir)
        if size_bytes(data_dir / RESERVE_FILE) < _RESERVE_BYTES and disk.f_bavail * disk.f_frsize > 3 * _RESERVE_BYTES:
            (data_dir / RESERVE_FILE).write_bytes(os.urandom(_RESERVE_BYTES))  # A file system may compress zeros.


def release_reserve(data_dir: Path) -> bool:
    """Delete the reserve file. Returns whether it existed."""
    with suppress(OSError):
        (data_dir / RESERVE_FILE).unlink()
        return True
    return False


def is_in_use(data_dir: Path) -> bool:
    return is_locked(data_dir / LOCK_FILE)


def is_locked(path: Path) -> bool:
    try:
        with path.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def locked(path: Path, if_taken: str) -> Iterator[None]:
    """Hold an exclusive lock on the file. The lock is also released if this process ends for any reason."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch()
            path.chmod(0o644)  # Root may be creating the file, and the station must be able to read it.
        lock = path.open()
    except OSError as error:
        raise StationError(f"cannot use {path.parent} as the data folder: {error.strerror}") from error
    with lock:
        for _ in range(_LOCK_TRIES):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.02)
        else:
            raise StationError(if_taken)
        yield
