"""The mute file, as the card's driver sees it. It needs nothing of the station."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

_LOOK_EVERY_S = 0.05
_LONGEST_LOOK_S = 1.0


class MuteFile:
    """If the file cannot be checked, or the check hangs, the card counts as muted."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._absent_at_s = -math.inf

    @property
    def is_muted(self) -> bool:
        """It does not wait for the disk."""
        return time.monotonic() - self._absent_at_s > _LONGEST_LOOK_S

    def watch(self, interrupt: Callable[[], None]) -> NoReturn:
        while True:
            if self._is_absent():
                self._absent_at_s = time.monotonic()
            else:
                self._absent_at_s = -math.inf
                interrupt()
            time.sleep(_LOOK_EVERY_S)

    def _is_absent(self) -> bool:
        try:
            self._path.lstat()
        except (OSError, ValueError) as error:
            return isinstance(error, FileNotFoundError)
        return False
