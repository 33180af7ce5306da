"""Frames from a byte stream, in bounded memory. None stands for bytes that had to be dropped."""

import re
from typing import Protocol

MAX_LINE_BYTES = 16384
_LINE_END = re.compile(rb"[\r\n]+")


class Framer(Protocol):
    def feed(self, data: bytes) -> list[bytes | None]: ...

    def finish(self) -> list[bytes | None]:
        """Return the remaining frames when the stream ends or is interrupted, and reset the framer."""
        ...


class LineFramer:
    """Ends a line at CR, LF or both. An overlong line is dropped whole."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes | None]:
        *lines, unfinished = _LINE_END.split(self._unfinished + data)
        # One byte over the limit is enough to remember that the line is too long.
        self._unfinished = unfinished[: MAX_LINE_BYTES + 1]
        return [line if len(line) <= MAX_LINE_BYTES else None for line in lines if line]

    def finish(self) -> list[bytes | None]:
        return self.feed(b"\n")
