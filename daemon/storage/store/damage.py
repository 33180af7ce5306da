"""Detects a damaged store, sets it aside unchanged, and creates the new store in which the station continues."""

import json
import logging
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from acquisition.clock import is_plausible
from daemon.errors import StationError
from daemon.records import (
    RECORD_TYPES,
    Alert,
    Baseline,
    Calibration,
    Check,
    HeardTone,
    Reception,
    Record,
    Rollup,
    StoredConfig,
)
from daemon.storage.store.connections import is_damage
from daemon.storage.store.files import keep_reserve, log_index_of, log_of, release_reserve, size_bytes, sync_folder
from daemon.storage.store.pruning import BULK
from daemon.storage.store.raw_pages import PageFile
from daemon.storage.store.salvage import Salvage
from daemon.storage.store.store import ID_FLOORS, Entry, Store, require_known_format
from daemon.storage.store.tables import insert_statement, to_row, where

logger = logging.getLogger(__name__)

# Prefixes of setting names. The file name of a damaged store follows each.
NOTE, RECOVERED = "damaged:", "recovered:"

_DAMAGED_NAME = re.compile(r"damaged-(\d+)\.sqlite3")
_NEW_FILE = "replacement.sqlite3"
_ID_MARGIN = 1_000_000  # allows for records that were sent, but whose ids were lost in the damage
_ID_LEAP = 10**12  # larger than any id that a station reaches by counting
_CARRIED_S = 26 * 3600  # so that the day's Lden can be completed
# At most this many of the newest rows are copied to the new store. Receptions are not copied, because one without its
# transmission would be processed again.
_CARRIED_ROWS: dict[type[Record], int] = {Rollup: 15_000, Check: 1000, Reception: 0, HeardTone: 0}
_CARRIED_ROWS |= dict.fromkeys(BULK, 1)
_USUALLY_CARRIED_ROWS = 200


class Note(BaseModel):
    """What was known of a damaged store when it was set aside."""

    reason: str = "the reason was lost"
    from_s: float | None = None
    floors: dict[str, int] = {}
    lost_baselines: bool = False

    @classmethod
    def of(cls, name: str, settings: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate_json(settings.get(NOTE + name, "{}"))
        except ValueError:
            return cls()


def damaged_stores(data_dir: Path) -> list[Path]:
    """The damaged stores that were set aside, oldest first."""
    found = (path for path in data_dir.glob("damaged-*") if _DAMAGED_NAME.fullmatch(path.name))
    return sorted(found, key=lambda path: _number(path.name))


def unrecovered(store: Store) -> list[Path]:
    settings = store.settings()
    return [path for path in damaged_stores(store.path.parent) if RECOVERED + path.name not in settings]


def find_damage(path: Path, *, whole: bool) -> str | None:
    """Describe the damage in the store, or return None if none is found. The file is only read.

    Unless `whole` is set, only the newest rows of each table are checked. Raises StationError for a newer format or
    another program's file.
    """
    if not size_bytes(path):
        return "the file is empty"
    try:
        with Store(path, empty_too=True) as store:
            execute = store.connection.execute
            if size_bytes(path) % execute("PRAGMA page_size").fetchone()[0] and not size_bytes(log_of(path)):
                return "the file is cut short"
            if whole and (verdict := execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                return str(verdict).splitlines()[-1]
            for (table,) in execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                execute(f'SELECT * FROM "{table}" ORDER BY rowid DESC LIMIT 1000').fetchall()
    except (StationError, sqlite3.Error) as error:
        cause = error if isinstance(error, sqlite3.Error) else error.__cause__
        # SQLite has only its general error code for a header whose version numbers are garbled.
        if is_damage(cause) or "unsupported file format" in str(cause):
            return str(cause)
        if cause is error:
            raise StationError(f"cannot open {path}: {error}") from error
        raise
    except UnicodeDecodeError:  # SQLite's message quotes the garbled text.
        return "the tables' definitions are garbled"
    return None


def require_ours(path: Path, salvage: Salvage) -> None:
    if not salvage.is_ours:
        raise StationError(f"{path} is not a farfield store, or not a database at all; it has been left as it is")
    require_known_format(path, salvage.stated_format)


def set_aside(path: Path, reason: str) -> None:
    """Rename the damaged store and put a new one in its place.

    If the new store cannot be written, this raises StationError and the damaged one stays in place.
    """
    new = path.with_name(_NEW_FILE)
    with PageFile(path) as file:
        salvage = Salvage(file)
        require_ours(path, salvage)
        names = [*(each.name for each in damaged_stores(path.parent)), *salvage.settings()]
        name = f"damaged-{max(map(_number, names), default=0) + 1}.sqlite3"
        had_reserve = release_reserve(path.parent)
        try:
            _remove(new)
            carry_over(salvage, new, name, reason)
        except (sqlite3.Error, OSError, StationError) as error:
            _remove(new)
            cause = error.__cause__ if isinstance(error, StationError) else error
            raise StationError(f"{path} is damaged ({reason}), and no new one can be made: {cause}") from cause
    with suppress(OSError):  # Root may run `recover`, and the station has to write to the new store.
        os.chown(new, (status := path.stat()).st_uid, status.st_gid)
    path.rename(path.with_name(name))
    finish_setting_aside(path)
    if had_reserve:
        keep_reserve(path.parent)
    logger.error("the store is damaged (%s); it is kept as %s, and a new one takes its place", reason, name)


def finish_setting_aside(path: Path) -> None:
    """Move the old write-ahead log to the damaged store, and then the new store into place.

    This also finishes the work after a power cut between the renames. The old log must never stay next to the new
    store.
    """
    new = path.with_name(_NEW_FILE)
    if new.exists() and not path.exists() and (damaged := damaged_stores(path.parent)):
        for beside in (log_of, log_index_of):
            if beside(path).exists():
                beside(path).rename(beside(damaged[-1]))
        sync_folder(path.parent)
        new.rename(path)
        sync_folder(path.parent)


def replace_damaged(store: Store) -> None:
    """Continue in a new file if damage was found in the current one. Staged records are kept."""
    if reason := store.damage:
        # Rename the file before closing it. SQLite then leaves it unchanged, and does not write the log into it.
        finish_setting_aside(store.path)
        if store.path.stat().st_ino == store.connection.inode:
            set_aside(store.path, reason)
        store.reopen()
        store.problems.damage, store.problems.is_new = None, True


def carry_over(salvage: Salvage, path: Path, name: str, reason: str) -> None:
    """Create a store with the state of the damaged store `name`. Rows keep their ids, and new rows get higher ids."""
    carried = [entry for record_type in RECORD_TYPES.values() for entry in _state_in(salvage, record_type)]
    oldest = (next(filter(None, salvage.entries(each)), None) for each in RECORD_TYPES.values())
    note = Note(
        reason=reason,
        from_s=min(filter(is_plausible, (entry.record.time_s for entry in oldest if entry)), default=None),
        floors=_id_floors(salvage, carried, max(1, _number(name))),
        lost_baselines=None in salvage.entries(Baseline),
    )
    floors = json.dumps(note.floors)
    with Store(path, "") as store:
        store.save_settings(salvage.settings() | {NOTE + name: note.model_dump_json(), ID_FLOORS: floors})
        with store.connection:
            store.connection.executemany("INSERT INTO sqlite_sequence VALUES (?, ?)", note.floors.items())
            insert_old(store, carried)
        store.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # Closing does the same, but hides a failure.


def insert_old(store: Store, entries: Iterable[Entry[Any]]) -> int:
    """Insert entries with their original ids, unless the id or the record exists already. Returns how many were new."""
    count = 0
    for entry in entries:
        record: Record = entry.record
        same, key = where(**{name: getattr(record, name) for name in ("time_s", *record.key)})
        is_state = isinstance(record, Alert | Baseline | StoredConfig)  # Several may have the same time and key.
        if is_state or not store.connection.execute(f"SELECT 1 FROM {record.kind} {same}", key).fetchall():
            statement = insert_statement(type(record), with_id=True)
            count += store.connection.execute(statement, [entry.id, *to_row(entry.station, record)]).rowcount
    return count


def _state_in(salvage: Salvage, record_type: type[Record]) -> Iterator[Entry[Record]]:
    """The entries to copy: all configs, each key's last alert, baseline and calibration, or else the newest rows."""
    newest_first = salvage.entries(record_type, backwards=True)
    if record_type is Baseline:  # Stop at the first lost row, because it may have replaced an older baseline.
        newest_first = takewhile(bool, newest_first)
    entries = filter(None, newest_first)
    if record_type is StoredConfig:
        yield from entries
        return
    if record_type in (Alert, Baseline, Calibration):
        last: dict[tuple[Any, ...], Entry[Record]] = {}
        for entry in entries:
            last.setdefault(tuple(getattr(entry.record, name) for name in record_type.key), entry)
        yield from last.values()
        return
    newest_s = None
    for entry in islice(entries, _CARRIED_ROWS.get(record_type, _USUALLY_CARRIED_ROWS)):
        newest_s = newest_s or entry.record.time_s
        if entry.record.time_s < newest_s - _CARRIED_S:
            return
        yield entry


def _id_floors(salvage: Salvage, carried: Iterable[Entry[Record]], number: int) -> dict[str, int]:
    last_ids = salvage.last_ids()
    highest = dict.fromkeys(RECORD_TYPES, 0) | (last_ids or {})
    for entry in carried:
        highest[entry.record.kind] = max(highest[entry.record.kind], entry.id)
    if last_ids is None:
        return dict.fromkeys(RECORD_TYPES, (max(highest.values()) // _ID_LEAP + number) * _ID_LEAP)
    return {kind: highest[kind] and highest[kind] + _ID_MARGIN for kind in RECORD_TYPES}


def _number(name: str) -> int:
    found = _DAMAGED_NAME.search(name)
    return int(found[1]) if found else 0


def _remove(path: Path) -> None:
    for file in (log_of(path), log_index_of(path), path):
        with suppress(OSError):
            file.unlink()
