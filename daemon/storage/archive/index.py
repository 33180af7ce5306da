"""The index of the archive's items, which are in the data folder as `archive/STATE/KIND/DAY/TIME`.

An item is written under `partial_…`. It then stays under `local` until its remote copy has been verified, and under
`copied` after that. Each move is one rename, so an item's state is still clear after a power cut.
"""

import contextlib
import itertools
import json
import os
import shutil
import threading
import uuid
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import NamedTuple

from daemon.records.text import has_date
from daemon.storage.archive.items import ABOUT_FILE, Item, write_item

ARCHIVE_FOLDER = "archive"
TIME_FORMAT = "%Y%m%dT%H%M%SZ"
_PARTIAL, _DELETED, _LOST = "partial", "deleted", "lost"


class IndexedItem(NamedTuple):
    time_s: float
    name: PurePath  # KIND/DAY/TIME
    size_bytes: int
    copied: bool


class Trace(NamedTuple):
    """The folder left by a lost item whose gap is not recorded yet.

    All the information is in the folder's name, which needs no space on a full disk.
    """

    folder: Path
    kind: str
    time_s: float
    duration_s: float
    was_written: bool


class ArchiveIndex:
    """Thread-safe: the archive writer and the transfer share it, each from its own thread."""

    def __init__(self, data_dir: Path) -> None:
        self._root = data_dir / ARCHIVE_FOLDER
        self._lock = threading.Lock()
        self._items: dict[PurePath, IndexedItem] | None = None

    def items(self) -> list[IndexedItem]:
        """All items, oldest first."""
        with self._lock:
            return sorted(self._index().values())

    def folder(self, item: IndexedItem) -> Path:
        return self._root / ("copied" if item.copied else "local") / item.name

    def duration_s(self, item: IndexedItem) -> float:
        """The item's duration, or 0 if it cannot be read."""
        try:
            return float(json.loads((self.folder(item) / ABOUT_FILE).read_text())["duration_s"])
        except (OSError, ValueError, KeyError, TypeError):
            return 0.0

    def has_vanished(self, item: IndexedItem) -> bool:
        """Whether something other than the station has removed the item."""
        with self._lock:
            return self._index().get(item.name) == item and not os.path.lexists(self.folder(item))

    def add(self, item: Item) -> None:
        partial = self._trace_folder(_PARTIAL, item.kind, item.time_s, item.duration_s)
        partial.mkdir(parents=True)
        try:
            write_item(item, partial)
            time_s = item.time_s if has_date(item.time_s) and item.time_s > 0 else 0.0
            moment = datetime.fromtimestamp(time_s, UTC)
            name = PurePath(item.kind, f"{moment:%Y-%m-%d}", f"{moment:{TIME_FORMAT}}")
            with self._lock:
                self._move(partial, IndexedItem(time_s, name, _size_bytes(partial), copied=False))
        except Exception:
            shutil.rmtree(partial, ignore_errors=True)
            raise

    def mark_copied(self, item: IndexedItem) -> None:
        with self._lock:
            if item.name in self._index():
                self._move(self.folder(item), item._replace(copied=True), old_name=item.name)
                _remove_if_empty(self.folder(item).parent)

    def delete(self, item: IndexedItem, leave_trace: bool = False) -> None:
        """Delete the item.

        It is removed from the index even if this raises OSError, so that it is not retried for ever.
        """
        with self._lock:
            if (listed := self._index().pop(item.name, None)) is None:
                return
            folder = self.folder(listed)
            prefix, duration_s = (_LOST, self.duration_s(listed)) if leave_trace else (_DELETED, 0.0)
            renamed = self._trace_folder(prefix, item.name.parts[0], item.time_s, duration_s)
            with contextlib.suppress(FileNotFoundError):
                folder.rename(renamed)
                for path in _children(renamed) if leave_trace else [renamed]:
                    _remove(path)
            _remove_if_empty(folder.parent)

    def traces(self) -> list[Trace]:
        """List the traces of lost items, and remove what an interrupted deletion has left.

        Call it only from the thread that adds items.
        """
        found = []
        for folder in _children(self._root):
            match folder.name.split("_"):
                case [prefix, kind, time_s, duration_s, _] if prefix in (_PARTIAL, _LOST):
                    with contextlib.suppress(ValueError):  # The station did not create this folder.
                        found.append(Trace(folder, kind, float(time_s), float(duration_s), prefix == _LOST))
                case [prefix, *_] if prefix in (_PARTIAL, _DELETED):
                    with self._lock:
                        shutil.rmtree(folder, ignore_errors=True)
        return found

    def _trace_folder(self, prefix: str, kind: str, time_s: float, duration_s: float) -> Path:
        safe_kind = "".join(each for each in kind if each.isascii() and each.isalnum())[:40]
        return self._root / f"{prefix}_{safe_kind}_{float(time_s)}_{float(duration_s)}_{uuid.uuid4().hex[:8]}"

    def _move(self, folder: Path, item: IndexedItem, old_name: PurePath | None = None) -> None:
        """Move the folder to the item's first free name. Names repeat after the clock has been stepped back."""
        index = self._index()
        names = (PurePath(f"{item.name}-{count}") if count > 1 else item.name for count in itertools.count(1))
        candidates = (item._replace(name=name) for name in names if name == old_name or name not in index)
        item = next(each for each in candidates if not os.path.lexists(self.folder(each)))
        for parent in reversed(self.folder(item).parents[:3]):
            if parent.is_file():  # A stray file with a folder's name must not block a whole day's items.
                parent.rename(f"{parent}.stray-{uuid.uuid4().hex[:8]}")
            parent.mkdir(exist_ok=True)
        folder.rename(self.folder(item))
        if old_name:
            del index[old_name]
        index[item.name] = item

    def _index(self) -> dict[PurePath, IndexedItem]:
        if self._items is None:
            found = {}
            for state in ("copied", "local"):
                days = (day for kind in _children(self._root / state) for day in _children(kind))
                for folder in (folder for day in days for folder in _children(day)):
                    with contextlib.suppress(ValueError, OSError):  # The station did not create this folder.
                        moment = datetime.strptime(folder.name.partition("-")[0], TIME_FORMAT).replace(tzinfo=UTC)
                        if folder.is_dir():
                            name = PurePath(folder.relative_to(self._root / state))
                            found[name] = IndexedItem(moment.timestamp(), name, _size_bytes(folder), state == "copied")
            self._items = found
        return self._items


def _children(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _size_bytes(folder: Path) -> int:
    size_bytes = 0
    for path in _children(folder):
        with contextlib.suppress(OSError):
            size_bytes += path.lstat().st_size
    return size_bytes


def _remove(path: Path) -> None:
    """Remove a file or a folder. Unlike with `shutil.rmtree`, an error names the whole path."""
    if path.is_dir() and not path.is_symlink():
        for child in path.iterdir():
            _remove(child)
        path.rmdir()
    else:
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
