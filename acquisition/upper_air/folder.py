"""A folder into which upper-air files are dropped, watched by a thread because it may be on a network."""

import threading
import time
from collections import deque
from pathlib import Path

from acquisition.errors import AcquisitionError
from acquisition.upper_air.formats import Ascent, read_ascents

_SUFFIXES = (".mnd", ".sdr", ".csv", ".html", ".htm", ".txt")
_OLDEST_FILE_S = 7 * 86400


class WatchedFolder:
    """A file is read when it has not changed between two looks, and again whenever it has grown.

    `fault` is about the folder, or about the file that was read last.
    """

    def __init__(self, folder: Path, utc_offset_s: float = 0, look_every_s: float = 15) -> None:
        self.fault: str | None = None
        self._folder, self._utc_offset_s, self._look_every_s = folder, utc_offset_s, look_every_s
        self._ascents: deque[Ascent] = deque()
        self._closing = threading.Event()
        threading.Thread(target=self._watch, name="upper air", daemon=True).start()

    def read(self) -> list[Ascent]:
        """An ascent can come more than once."""
        return [self._ascents.popleft() for _ in range(len(self._ascents))]

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        seen: set[tuple[float, int, Path]] = set()
        done: set[tuple[float, int, Path]] = set()
        file_fault = None
        while not self._closing.is_set():
            try:
                before, seen = seen, self._files()
            except OSError as error:
                self.fault = f"{self._folder}: {error.strerror}"
            else:
                for *_, path in sorted((before & seen) - done):
                    file_fault = self._read(path)
                done, self.fault = before & seen, file_fault
            self._closing.wait(self._look_every_s)

    def _files(self) -> set[tuple[float, int, Path]]:
        paths = [path for path in self._folder.iterdir() if path.suffix.lower() in _SUFFIXES and path.is_file()]
        facts = [(path.stat(), path) for path in paths if not path.name.startswith(".")]
        return {
            (each.st_mtime, each.st_size, path) for each, path in facts if each.st_mtime > time.time() - _OLDEST_FILE_S
        }

    def _read(self, path: Path) -> str | None:
        try:
            self._ascents += read_ascents(path, self._utc_offset_s)
        except AcquisitionError as error:
            return str(error)
        return None
