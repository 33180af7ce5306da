"""A folder into which upper-air files are dropped, watched by a thread because it may be on a network."""

import stat
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from acquisition.errors import AcquisitionError, describe_error
from acquisition.supervised_thread import SupervisedThread
from acquisition.text import printable
from acquisition.upper_air.formats import Ascent, read_ascents

_SUFFIXES = (".mnd", ".sdr", ".csv", ".html", ".htm", ".txt")
_OLDEST_FILE_S = 7 * 86400
_LONGEST_READING_S = 120.0  # The largest file, on a small computer.
_MOST_NAMED = 3


class _Version(NamedTuple):
    modified_s: float
    size: int
    path: Path


class WatchedFolder:
    """Reads each file once it has not changed between two scans of the folder, and again whenever it has grown.

    `fault` reports a problem with the folder, or with bad files until they are corrected, removed or a week old. A file
    is also bad if `check` raises for one of its ascents.
    """

    def __init__(
        self,
        folder: Path,
        utc_offset_s: float = 0,
        look_every_s: float = 15,
        check: Callable[[Ascent], object] = lambda _: None,
    ) -> None:
        self._folder, self._utc_offset_s, self._check = folder, utc_offset_s, check
        self._ascents: deque[Ascent] = deque()
        self._seen: set[_Version] = set()
        self._done: set[_Version] = set()
        self._file_faults: dict[Path, str] = {}
        self._thread = SupervisedThread(str(folder), self._look, lambda: look_every_s, _LONGEST_READING_S)
        self._thread.supervise()

    @property
    def fault(self) -> str | None:
        return self._thread.supervise()

    def read(self) -> list[Ascent]:
        """The ascents read since the last call. The same ascent can be returned more than once."""
        self._thread.supervise()
        return [self._ascents.popleft() for _ in range(len(self._ascents))]

    def close(self) -> None:
        self._thread.close(timeout_s=0)

    def _look(self) -> None:
        try:
            versions, unreachable = self._files()
        except OSError as error:
            self._thread.fault = printable(f"{self._folder}: {error.strerror}")
            return
        self._thread.beat()
        settled, self._seen = self._seen & versions, versions
        self._done &= settled
        for version in sorted(settled - self._done):
            self._read(version)
        present = {version.path for version in versions}
        self._file_faults = {path: fault for path, fault in self._file_faults.items() if path in present}
        faults = [*self._file_faults.values(), *unreachable]
        more = [f"and {len(faults) - _MOST_NAMED} more"] if len(faults) > _MOST_NAMED else []
        self._thread.fault = "; ".join([*map(printable, faults[:_MOST_NAMED]), *more]) or None

    def _files(self) -> tuple[set[_Version], list[str]]:
        """The current versions of the recent data files, and a message for each file whose status cannot be read."""
        versions, faults = set(), []
        for path in self._folder.iterdir():
            if path.suffix.lower() not in _SUFFIXES or path.name.startswith("."):
                continue
            try:
                facts = path.stat()
            except FileNotFoundError:
                continue
            except OSError as error:
                faults.append(f"cannot read {path}: {error.strerror}")
                continue
            if stat.S_ISREG(facts.st_mode) and facts.st_mtime > time.time() - _OLDEST_FILE_S:
                versions.add(_Version(facts.st_mtime, facts.st_size, path))
        return versions, faults

    def _read(self, version: _Version) -> None:
        path = version.path
        # Marked as done before reading, so that if this thread hangs, its replacement skips the file.
        self._done.add(version)
        self._file_faults[path] = f"reading {path} did not end"
        try:
            ascents = read_ascents(path, self._utc_offset_s)
            for ascent in ascents:
                self._check(ascent)
        except Exception as error:
            self._thread.beat()
            about = "" if isinstance(error, AcquisitionError) else f"{path} cannot be read as upper-air data: "
            self._file_faults[path] = about + describe_error(error)
            if isinstance(error.__cause__, OSError):
                self._done.discard(version)  # Try again later: the permissions or the network may be fixed.
        else:
            self._thread.beat()
            self._ascents += ascents
            del self._file_faults[path]
