"""The data folder: one running station at a time, and never real and simulated records together."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from daemon.errors import StationError
from daemon.storage.store.damage import find_damage, finish_setting_aside, replace_damaged, set_aside, unrecovered
from daemon.storage.store.files import LOCK_FILE, STORE_FILE, keep_reserve, size_bytes
from daemon.storage.store.files import MUTE_FILE as MUTE_FILE
from daemon.storage.store.files import is_in_use as is_in_use
from daemon.storage.store.files import is_locked as is_locked
from daemon.storage.store.files import locked as locked
from daemon.storage.store.problems import forget_problems
from daemon.storage.store.store import DAMAGED, LOOP_WAIT_S, USUAL_WAIT_S, Store

CALIBRATION_FILE = "calibrating"
REPROCESSED = "reprocessed"  # the setting that lists the runs of `reprocess`
_CHECKED_WHOLE_UP_TO_BYTES = 200_000_000


def is_muted(data_dir: Path) -> bool:
    """If the mute file cannot be checked, the station counts as muted."""
    try:
        (data_dir / MUTE_FILE).lstat()
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return True


def own_folder(data_dir: Path) -> AbstractContextManager[None]:
    return locked(data_dir / LOCK_FILE, f"another farfield is already running on {data_dir}")


@contextmanager
def own_store(data_dir: Path, station: str, *, simulated: bool, reprocessed: bool = False) -> Iterator[Store]:
    """Lock the data folder and open its store.

    A station's store waits only briefly for a database lock, and is replaced if it is damaged.
    """
    with own_folder(data_dir), store_in_own_folder(data_dir, station, simulated, reprocessed) as store:
        yield store


@contextmanager
def store_in_own_folder(data_dir: Path, station: str, simulated: bool, reprocessed: bool = False) -> Iterator[Store]:
    with _open_checked(data_dir / STORE_FILE, station, simulated, reprocessed) as store:
        origin = "simulated" if simulated else "measured"
        stored_origin = store.settings().get("origin", origin)
        if stored_origin != origin:
            raise StationError(f"{data_dir} holds {stored_origin} records; use another folder for {origin} ones")
        if "origin" in store.settings() and reprocessed != (REPROCESSED in store.settings()):
            held = "a station's own" if reprocessed else "reprocessed"
            raise StationError(f"{data_dir} holds {held} records; use another folder")
        marks = {REPROCESSED: store.settings().get(REPROCESSED, "[]")} if reprocessed else {}
        store.save_settings({"origin": origin, "station": station, **marks})
        if not simulated and not reprocessed:
            keep_reserve(data_dir)
        try:
            yield store
        finally:
            if not reprocessed and (store.damage or store.staged_settings):
                # Replace a damaged store now. The check at the next start may miss the damaged part, and the station
                # would then fail in the same way.
                with suppress(StationError, OSError, sqlite3.Error):
                    replace_damaged(store)
                    with store.waiting_up_to(USUAL_WAIT_S):
                        store.commit_bookkeeping()


def check_store(data_dir: Path) -> str:
    """Describe the store for `farfield check`, without writing to it. Raises StationError if it is damaged."""
    path = data_dir / STORE_FILE
    if not path.exists():
        return "no store yet"
    # A long read would make a running station's write-ahead log grow.
    whole = _is_small(path) or not is_in_use(data_dir)
    if damage := find_damage(path, whole=whole):
        raise StationError(f"{path}: {damage}. {DAMAGED}")
    with Store(path, empty_too=True) as store:
        waiting = [each.name for each in unrecovered(store)]
    checked = "is sound" if whole else "is sound in its newest rows; the rest is checked while the station is stopped"
    to_do = f"; {', '.join(waiting)} waits for `farfield recover`" if waiting else ""
    return f"the store ({size_bytes(path) / 1e6:.1f} MB) {checked}{to_do}"


def _is_small(path: Path) -> bool:
    return size_bytes(path) <= _CHECKED_WHOLE_UP_TO_BYTES


def _open_checked(path: Path, station: str, simulated: bool, reprocessed: bool) -> Store:
    """Open the store for writing, but only after a read-only check that it is a farfield store and undamaged."""
    finish_setting_aside(path)
    is_new = not path.exists() or (reprocessed and not size_bytes(path))
    if not is_new and (damage := find_damage(path, whole=_is_small(path))):
        if reprocessed:
            raise StationError(f"cannot open {path}: {damage}. {DAMAGED}")
        set_aside(path, damage)
    forget_problems(path)
    wait_s = USUAL_WAIT_S if reprocessed else LOOP_WAIT_S
    try:
        return Store(path, station, durable=not simulated, wait_s=wait_s, defers=not reprocessed)
    except StationError:
        if is_new and not size_bytes(path):
            with suppress(OSError):
                path.unlink()  # Otherwise the next start would mistake the empty file for a truncated store.
        raise
