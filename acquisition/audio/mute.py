"""Watches the mute file from the driver process, so that muting does not depend on the station's process."""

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
        """True unless a check within the last second found no mute file. Does not block on the disk."""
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
