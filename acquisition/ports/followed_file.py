"""A logger's file that grows, read as if it were a port."""

import os
import stat
from pathlib import Path
from typing import BinaryIO

from acquisition.clock import Clock
from acquisition.ports.threaded import ThreadedPort

_POLL_S = 0.25
_CHUNK_BYTES = 16384
_HEADER_LINES = 4
_MOST_CATCH_UP_BYTES = 8_000_000
_MOST_WAITING_CHUNKS = 4  # So that a long file does not hold up the station's loop.


class FollowedFile(ThreadedPort):
    """When the file is replaced or emptied, the old one is read to its end and the new one from its start.

    Rows can come twice, since a file that is opened again is read again. Their time stamps identify the duplicates.
    """

    def __init__(self, path: Path, clock: Clock) -> None:
        self._path = path
        super().__init__(str(path), clock)

    def reopen(self) -> None:
        """Do nothing: opening the file again would bring no new data."""

    def _connect_and_read(self) -> None:
        if not stat.S_ISREG(self._path.stat().st_mode):
            raise OSError("not a regular file")  # Opening a pipe would wait for ever.
        with self._path.open("rb") as file:
            self.fault = None
            size = os.fstat(file.fileno()).st_size
            if size > _MOST_CATCH_UP_BYTES:
                self._deliver(b"".join(file.readline(_CHUNK_BYTES) for _ in range(_HEADER_LINES)))
                file.seek(size - _MOST_CATCH_UP_BYTES)
                file.readline(_CHUNK_BYTES)
            self._follow(file)

    def _follow(self, file: BinaryIO) -> None:
        while not self._closing.is_set():
            # Checked before reading, so that what is written just before a rotation is not missed.
            replaced = self._is_replaced(file)
            if len(self._chunks) >= _MOST_WAITING_CHUNKS:
                self._thread.wait(_POLL_S / 5)
            elif data := file.read(_CHUNK_BYTES):
                self._deliver(data)
            elif replaced:
                return
            else:
                self._thread.wait(_POLL_S)

    def _is_replaced(self, file: BinaryIO) -> bool:
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return True
        return not os.path.samestat(named, os.fstat(file.fileno())) or named.st_size < file.tell()
