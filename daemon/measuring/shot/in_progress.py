"""A file that describes the shot in progress. After a power cut, it shows that the loudspeaker may have played."""

import contextlib
from pathlib import Path

from pydantic import ValidationError

from daemon.records import Transmission
from daemon.storage.archive.items import write_durably
from daemon.storage.store.files import sync_folder

_FILE = "shot-under-way.json"


class ShotInProgress:
    """Write errors are ignored here: a disk that cannot be written raises another alert, which stops the shots."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / _FILE
        self._may_exist = True

    def note(self, transmission: Transmission) -> None:
        self._may_exist, partial = True, self._path.with_suffix(".partial")
        with contextlib.suppress(OSError):
            write_durably(partial, transmission.model_dump_json().encode())
            partial.replace(self._path)
            sync_folder(self._path.parent)

    def read(self) -> Transmission | None:
        try:
            return Transmission.model_validate_json(self._path.read_bytes(), extra="ignore")
        except (OSError, ValidationError):
            return None

    def forget(self) -> None:
        if self._may_exist:
            with contextlib.suppress(OSError):
                self._path.unlink(missing_ok=True)
                self._may_exist = False
