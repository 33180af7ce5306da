"""The problems that any connection has found in a store. The station's loop acts on them and raises the alerts."""

import logging
import multiprocessing
from collections import Counter
from contextlib import suppress
from pathlib import Path

from daemon.storage.store.files import inode_of, is_in_use

logger = logging.getLogger(__name__)

_NOTE_FILE = "damage-found"  # written by the page's process or a model's process
_LOGGED_ROWS = 5  # of each kind


class StoreProblems:
    """Shared by the threads of a process. Each new problem sets `is_new`, and the code that handles it resets it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_new = False
        self.damage: tuple[int, str] | None = None  # the file's inode, and SQLite's error message
        self.unreadable: dict[str, str] = {}  # by kind
        self.refused: str | None = None
        self._logged: set[tuple[str, int]] = set()
        self._logged_of_kind: Counter[str] = Counter()

    def note_damage(self, inode: int | None, reason: str) -> None:
        if inode is None or inode != inode_of(self._path):
            return  # That file has been set aside already.
        self.damage, self.is_new = (inode, reason), True
        if multiprocessing.parent_process() and is_in_use(self._path.parent):
            with suppress(OSError):
                self._path.with_name(_NOTE_FILE).write_text(f"{inode} {reason}")

    def collect_from_children(self) -> None:
        note = self._path.with_name(_NOTE_FILE)
        with suppress(OSError, ValueError):
            inode, reason = note.read_text().split(" ", 1)
            note.unlink()
            self.note_damage(int(inode), reason)

    def note_unreadable(self, kind: str, row_id: int, reason: str) -> None:
        self.unreadable[kind], self.is_new = f"Row {row_id} of {kind} cannot be read ({reason})", True
        if (kind, row_id) not in self._logged and self._logged_of_kind[kind] <= _LOGGED_ROWS:
            self._logged.add((kind, row_id))
            self._logged_of_kind[kind] += 1
            if self._logged_of_kind[kind] > _LOGGED_ROWS:
                logger.warning("more rows of %s cannot be read, and are left out", kind)
            else:
                logger.warning("row %d of %s cannot be read, and is left out: %s", row_id, kind, reason)

    def note_refused(self, problem: str) -> None:
        self.refused, self.is_new = problem, True


_by_path: dict[Path, StoreProblems] = {}


def problems_of(path: Path) -> StoreProblems:
    return _by_path.setdefault(path.absolute(), StoreProblems(path))


def forget_problems(path: Path) -> None:
    """Forget the known problems at start-up, because the file may have been repaired since they were found."""
    problems = problems_of(path)
    problems.unreadable.clear()
    problems.damage = problems.refused = None
    with suppress(OSError):
        path.with_name(_NOTE_FILE).unlink()
