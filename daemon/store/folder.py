"""The data folder: one running station at a time, and never real and simulated records together."""

import fcntl
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.errors import StationError
from daemon.store.store import DAMAGED, STORE_FILE, Store, advice_on

MUTE_FILE = "muted"
CALIBRATION_FILE = "calibrating"
REPROCESSED = "reprocessed"  # the setting that lists the runs of `reprocess`
_LOCK_FILE = "lock"
_LOCK_TRIES = 10  # Whoever asks whether a file is locked holds it for a moment.
_CHECKED_WHOLE_UP_TO_BYTES = 200_000_000


def is_muted(data_dir: Path) -> bool:
    """In doubt it is."""
    try:
        (data_dir / MUTE_FILE).lstat()
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return True


def is_in_use(data_dir: Path) -> bool:
    return is_locked(data_dir / _LOCK_FILE)


def is_locked(path: Path) -> bool:
    try:
        with path.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def locked(path: Path, if_taken: str) -> Iterator[None]:
    """The lock ends with this process, however that ends."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch()
            path.chmod(0o644)  # Root may have made it, and the station has to read it.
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


@contextmanager
def own_store(data_dir: Path, station: str, *, simulated: bool, reprocessed: bool = False) -> Iterator[Store]:
    with locked(data_dir / _LOCK_FILE, f"another farfield is already running on {data_dir}"):
        _require_sound(data_dir / STORE_FILE)
        with Store(data_dir / STORE_FILE, station, durable=not simulated) as store:
            origin = "simulated" if simulated else "measured"
            stored_origin = store.settings().get("origin", origin)
            if stored_origin != origin:
                raise StationError(f"{data_dir} holds {stored_origin} records; use another folder for {origin} ones")
            if "origin" in store.settings() and reprocessed != (REPROCESSED in store.settings()):
                held = "a station's own" if reprocessed else "reprocessed"
                raise StationError(f"{data_dir} holds {held} records; use another folder")
            marks = {REPROCESSED: store.settings().get(REPROCESSED, "[]")} if reprocessed else {}
            store.save_settings({"origin": origin, "station": station, **marks})
            yield store


def _require_sound(path: Path) -> None:
    """Looked at read-only, so that a damaged or newer store stays untouched. Of a large one, the tables' ends."""
    if not path.exists():
        return
    with Store(path, empty_too=True) as store:
        try:
            if path.stat().st_size <= _CHECKED_WHOLE_UP_TO_BYTES:
                (verdict,) = store.connection.execute("PRAGMA quick_check(1)").fetchone()
                if verdict != "ok":
                    raise StationError(f"cannot open {path}: {verdict.splitlines()[-1]}. {DAMAGED}")
            for (table,) in store.connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                store.connection.execute(f'SELECT * FROM "{table}" ORDER BY rowid DESC LIMIT 1000').fetchall()
        except sqlite3.Error as error:
            raise StationError(f"cannot open {path}: {error}{advice_on(error)}") from error
