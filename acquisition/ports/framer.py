"""Lines from a byte stream, in bounded memory."""

import re

MAX_LINE_BYTES = 1024
_LINE_END = re.compile(rb"[\r\n]+")


class LineFramer:
    """Ends a line at CR, LF or both. An overlong line is dropped whole and counted."""

    def __init__(self) -> None:
        self.overlong_lines = 0
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, unfinished = _LINE_END.split(self._unfinished + data)
        # One byte over the limit is enough to remember that the line is too long.
        self._unfinished = unfinished[: MAX_LINE_BYTES + 1]
        self.overlong_lines += sum(len(line) > MAX_LINE_BYTES for line in lines)
        return [line for line in lines if 0 < len(line) <= MAX_LINE_BYTES]

    def discard_unfinished(self) -> None:
        self._unfinished = b""
