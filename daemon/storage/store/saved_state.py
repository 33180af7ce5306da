"""Small pieces of state that must survive a restart."""

import contextlib
import sqlite3
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel, ValidationError

from daemon.storage.store.files import sync_folder
from daemon.storage.store.store import Store

M = TypeVar("M", bound=BaseModel)


class SavedState(Generic[M]):
    """A pydantic model saved in the store's settings.

    If it is missing or unreadable, `value` starts from its defaults.
    """

    def __init__(self, store: Store | None, name: str, model: type[M]) -> None:
        self.value = model()
        self._store, self._name, self._changed = store, name, False
        if store and (text := store.settings().get(name)):
            with contextlib.suppress(ValidationError):
                self.value = model.model_validate_json(text)

    def note_change(self) -> None:
        self._changed = True

    def save(self) -> None:
        """Save the value if it has changed. A failed write is retried at the next call, and is reported elsewhere."""
        if self._store and self._changed:
            with contextlib.suppress(sqlite3.Error):
                self._store.save_settings({self._name: self.value.model_dump_json()})
                self._changed = False


class Marker:
    """A flag that is kept as an empty file, so it needs neither the store nor free disk space."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.lstat()
            self.is_set = True
        except OSError as error:
            # A marker keeps the loudspeaker silent, so treat it as set if its file cannot be checked.
            self.is_set = not isinstance(error, FileNotFoundError)

    def set(self, wanted: bool) -> None:
        """If the file cannot be changed, the next call tries again."""
        if wanted == self.is_set:
            return
        with contextlib.suppress(OSError):
            if wanted:
                self._path.touch()
                sync_folder(self._path.parent)
            else:
                self._path.unlink(missing_ok=True)
            self.is_set = wanted
