"""The items in the data folder, as `archive/STATE/KIND/DAY/TIME`.

An item is written under `partial`, and then lies under `local` until its far copy has been verified, and under
`copied` after that. Each move is one rename, so a power cut leaves no doubt.
"""

import contextlib
import itertools
import shutil
import threading
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import NamedTuple

from daemon.archive.items import Item, write_item

ARCHIVE_FOLDER = "archive"
TIME_FORMAT = "%Y%m%dT%H%M%SZ"


class Shelved(NamedTuple):
    time_s: float
    name: PurePath  # KIND/DAY/TIME
    size_bytes: int
    copied: bool


class Shelf:
    """The keeper and the transfer share it, each from its own thread."""

    def __init__(self, data_dir: Path) -> None:
        self._root = data_dir / ARCHIVE_FOLDER
        self._lock = threading.Lock()
        self._items: dict[PurePath, Shelved] | None = None

    def items(self) -> list[Shelved]:
        """The oldest first."""
        with self._lock:
            return sorted(self._index().values())

    def folder(self, item: Shelved) -> Path:
        return self._root / ("copied" if item.copied else "local") / item.name

    def add(self, item: Item) -> None:
        partial = self._root / "partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        write_item(item, partial)
        moment = datetime.fromtimestamp(item.time_s, UTC)
        names = (
            PurePath(item.kind, f"{moment:%Y-%m-%d}", f"{moment:{TIME_FORMAT}}" + (f"-{count}" if count > 1 else ""))
            for count in itertools.count(1)  # A clock that was stepped back comes to the same time again.
        )
        with self._lock:
            name = next(name for name in names if name not in self._index())
            self._move(partial, Shelved(item.time_s, name, _size_bytes(partial), copied=False))

    def mark_copied(self, item: Shelved) -> None:
        with self._lock:
            if item.name in self._index():
                self._move(self.folder(item), item._replace(copied=True))
                _remove_if_empty(self.folder(item).parent)

    def delete(self, item: Shelved) -> None:
        with self._lock:
            folder, doomed = self.folder(self._index().pop(item.name)), self._root / "partial"
            shutil.rmtree(doomed, ignore_errors=True)
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(folder.rename(doomed))
            _remove_if_empty(folder.parent)

    def _move(self, folder: Path, item: Shelved) -> None:
        self.folder(item).parent.mkdir(parents=True, exist_ok=True)
        folder.rename(self.folder(item))
        self._index()[item.name] = item

    def _index(self) -> dict[PurePath, Shelved]:
        if self._items is None:
            found = {}
            for state in ("copied", "local"):
                for folder in (self._root / state).glob("*/*/*"):
                    with contextlib.suppress(ValueError, NotADirectoryError):  # It is not ours.
                        time_s = (
                            datetime.strptime(folder.name.partition("-")[0], TIME_FORMAT)
                            .replace(tzinfo=UTC)
                            .timestamp()
                        )
                        name = folder.relative_to(self._root / state)
                        found[PurePath(name)] = Shelved(time_s, name, _size_bytes(folder), state == "copied")
            self._items = found
        return self._items


def _size_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
