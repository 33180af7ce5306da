"""Reads the tables of a damaged SQLite file page by page, without SQLite and without writing.

The layout is that of https://www.sqlite.org/fileformat2.html. SQLite itself gives up at the first bad page, and
opens nothing if that is the first page or the file is cut short.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from daemon.storage.store.files import log_of

MAGIC = b"SQLite format 3\0"
_USUAL_PAGE_BYTES = 4096
_PAGE_SIZES = [2**power for power in range(9, 17)]
_FILE_HEADER_BYTES = 100
_INTERIOR, _LEAF = 5, 13  # the types of a table's pages
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_LOG_MAGIC = 0x377F0682
_LOG_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_UNREADABLE = (ValueError, IndexError, struct.error)


class Row(NamedTuple):
    id: int
    values: list[Any]


class PageFile:
    """A SQLite file, read as pages. Its methods give None in place of lost rows.

    Never use it on a file that this process still writes to, because closing it releases SQLite's locks.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        self.header = self._read(0, _FILE_HEADER_BYTES)
        stated_bytes = int.from_bytes(self.header[16:18]) if self.header.startswith(MAGIC) else 0
        self._page_bytes = stated_bytes if stated_bytes in _PAGE_SIZES else _USUAL_PAGE_BYTES
        self._logged: dict[int, bytes] = {}
        with suppress(OSError):
            self._read_log(log_of(path))
        self.header = self._logged.get(1, self.header)[:_FILE_HEADER_BYTES]
        self.size_bytes = os.fstat(self._file.fileno()).st_size
        self.page_count = max([-(-self.size_bytes // self._page_bytes), *self._logged])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def rows(self, root: int, *, backwards: bool = False, seen: set[int] | None = None) -> Iterator[Row | None]:
        """The rows of the table whose root page is `root`, in id order. The visited pages are added to `seen`."""
        seen = set() if seen is None else seen
        step, waiting = -1 if backwards else 1, [root]
        while waiting:
            number = waiting.pop()
            if number in seen:
                yield None
                continue
            seen.add(number)
            page, start = self._page(number)
            if page[start] == _LEAF:
                yield from self.leaf_rows(number)[::step]
            elif children := self._children(page, start):
                waiting += children[::-step]
            else:
                yield None

    def leaf_rows(self, number: int) -> list[Row | None]:
        """The rows of one page. Empty if the page is not a leaf of a table."""
        page, start = self._page(number)
        if page[start] != _LEAF:
            return []
        try:
            offsets = self._cell_offsets(page, start, 8)
        except _UNREADABLE:
            return [None]
        rows: list[Row | None] = []
        for offset in offsets:
            try:
                rows.append(self._cell(page, offset))
            except _UNREADABLE:
                rows.append(None)
        return rows

    def _page(self, number: int) -> tuple[bytes, int]:
        """The page and the offset of its header. An incomplete page is returned as zeros."""
        page = self._logged.get(number) or self._read((number - 1) * self._page_bytes, self._page_bytes)
        return page if len(page) == self._page_bytes else bytes(self._page_bytes), _FILE_HEADER_BYTES * (number == 1)

    def _read(self, offset: int, count: int) -> bytes:
        try:
            return os.pread(self._file.fileno(), count, offset)
        except OSError:  # such as a bad sector
            return b""

    def _children(self, page: bytes, start: int) -> list[int]:
        if page[start] == _INTERIOR:
            with suppress(*_UNREADABLE):
                offsets = [*self._cell_offsets(page, start, 12), start + 8]
                return [int.from_bytes(page[offset : offset + 4]) for offset in offsets]
        return []

    def _cell_offsets(self, page: bytes, start: int, header_bytes: int) -> tuple[int, ...]:
        (count,) = struct.unpack_from(">H", page, start + 3)
        return struct.unpack_from(f">{count}H", page, start + header_bytes)

    def _cell(self, page: bytes, offset: int) -> Row:
        if offset < 8:
            raise ValueError("the cell lies in the header")
        size, offset = _varint(page, offset)
        row_id, offset = _varint(page, offset)
        local, usable = size, self._page_bytes
        if size > usable - 35:
            least = (usable - 12) * 32 // 255 - 23
            local = least + (size - least) % (usable - 4)
            local = local if local <= usable - 35 else least
        payload, link, seen = bytearray(page[offset : offset + local]), page[offset + local :][:4], set()
        # Disks lose whole sectors, and the zeros that replace them would be read as valid numbers. No real record holds
        # a whole sector of zeros.
        sectors = range(offset // 512 * 512, offset + local, 512)
        if len(payload) < local or any(page.count(0, sector, sector + 512) == 512 for sector in sectors):
            raise ValueError("the cell is not whole")
        while len(payload) < size:
            number = int.from_bytes(link)
            overflow = self._page(number)[0]
            if number in seen or not any(overflow):
                raise ValueError("an overflow page is lost")
            seen.add(number)
            payload += overflow[4 : 4 + size - len(payload)]
            link = overflow[:4]
        return Row(row_id, _values(bytes(payload)))

    def _read_log(self, path: Path) -> None:
        """Read the write-ahead log as SQLite does: the commits before the first frame with a bad salt or checksum."""
        with path.open("rb") as log:
            header = log.read(_LOG_HEADER_BYTES)
            if len(header) < _LOG_HEADER_BYTES:
                return
            magic, _, page_bytes = struct.unpack_from(">3I", header)
            order = ">" if magic & 1 else "<"
            sums = _checksum(header[:24], order, (0, 0))
            if magic & ~1 != _LOG_MAGIC or page_bytes not in _PAGE_SIZES or sums != struct.unpack(">2I", header[24:]):
                return
            self._page_bytes, uncommitted = page_bytes, {}
            while len(frame := log.read(_FRAME_HEADER_BYTES + page_bytes)) == _FRAME_HEADER_BYTES + page_bytes:
                number, is_commit = struct.unpack_from(">2I", frame)
                page = frame[_FRAME_HEADER_BYTES:]
                sums = _checksum(frame[:8] + page, order, sums)
                if frame[8:16] != header[16:24] or sums != struct.unpack_from(">2I", frame, 16):
                    return
                uncommitted[number] = page
                if is_commit:
                    self._logged |= uncommitted
                    uncommitted = {}


def _checksum(data: bytes, order: str, sums: tuple[int, int]) -> tuple[int, int]:
    first, second = sums
    for even, odd in struct.iter_unpack(f"{order}2I", data):
        first = (first + even + second) & 0xFFFFFFFF
        second = (second + odd + first) & 0xFFFFFFFF
    return first, second


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """Decode a variable-length integer. Returns its value and the offset after it."""
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9


def _values(payload: bytes) -> list[Any]:
    header_bytes, at = _varint(payload, 0)
    values: list[Any] = []
    offset = header_bytes
    while at < header_bytes:
        serial_type, at = _varint(payload, at)
        if serial_type in _CONSTANTS:
            values.append(_CONSTANTS[serial_type])
        elif serial_type == 7:
            values += struct.unpack_from(">d", payload, offset)
            offset += 8
        elif count := _INTEGER_BYTES.get(serial_type):
            values.append(int.from_bytes(payload[offset : offset + count], signed=True))
            offset += count
        elif serial_type >= 12:
            data = payload[offset : (offset := offset + (serial_type - 12) // 2)]
            values.append(data.decode() if serial_type % 2 else data)
        else:
            raise ValueError("the type is reserved")
    if offset != len(payload) or not values:
        raise ValueError("the values do not fill the cell")
    return values
