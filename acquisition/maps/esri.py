"""Checks the text of an ESRI ASCII grid.

GDAL does not: it reads a word as 0, and after a missing value it puts every later one in the wrong cell.
"""

import re
from pathlib import Path

import numpy as np

KEYWORD = r"\s*(ncols|nrows|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata_value)\s"

_HEADER = re.compile(rf"(?:{KEYWORD}+\S+)+".encode(), re.IGNORECASE)
_NUMBERS_AND_SPACE = b"0123456789+-.,eE \t\r\n\x1a"
_PART_BYTES, _LONGEST_VALUE_BYTES = 1 << 20, 100


def problem_of(file: Path, cells: int) -> str | None:
    """Text has no index, so this reads the whole file, a part at a time."""
    with file.open("rb") as text:
        header = _HEADER.match(text.read(4096))
        text.seek(header.end() if header else 0)
        count, marks = 0, {b"."} if header and b"." in header[0] else set()
        while part := text.read(_PART_BYTES):
            for _ in range(_LONGEST_VALUE_BYTES):  # Never cut a value in two.
                if not part[-1:].isspace():
                    part += text.read(1)
            if odd := re.sub(rb"(?i)nan|null", b"", part.translate(None, _NUMBERS_AND_SPACE)):
                return f"expected only numbers after the header, not {odd[:10].decode(errors='replace')!r}"
            is_space = np.frombuffer(b" " + part, np.uint8) <= ord(" ")
            count += int(np.count_nonzero(is_space[:-1] & ~is_space[1:]))
            marks |= {mark for mark in (b".", b",") if mark in part}
    if len(marks) > 1:
        return "it holds both commas and decimal points; expected one kind of decimal mark, and spaces between values"
    return None if count == cells else f"its header promises {cells} values, but it holds {count}"
