"""WAV files whose header was never finished.

A recorder writes the length last. After a power failure the header gives a length of zero, or the length at its last
update, and libsndfile trusts it. The samples are all there, and can be read as raw data.
"""

import io
import os
import struct
from typing import Any, BinaryIO, NamedTuple

_SUBTYPES = {(1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32", (3, 4): "FLOAT", (3, 8): "DOUBLE"}
_EXTENSIBLE = 0xFFFE
_MOST_CHUNKS = 100
_TAG_BYTES = 128  # An ID3v1 tag may follow the last chunk.


class WavLayout(NamedTuple):
    sample_rate_hz: int
    channels: int
    subtype: str
    data_offset: int


def find_unfinished(file: BinaryIO) -> WavLayout | None:
    """The layout of a WAV file that holds more samples, or fewer, than its header says. None for any other file."""
    size = file.seek(0, os.SEEK_END)
    head = _read_at(file, 0, 36).ljust(36)
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:12] != b"WAVE":
        return None
    offset, format_chunk = 12, b""
    for _ in range(_MOST_CHUNKS):
        name, length = struct.unpack("<4sI", _read_at(file, offset, 8).ljust(8, b"\0"))
        offset += 8
        if name == b"fmt ":
            format_chunk = _read_at(file, offset, min(length, 26))
        elif name == b"data":
            if head[12:16] == b"ds64":
                (length,) = struct.unpack_from("<Q", head, 28)
            return None if _ends_properly(file, offset + length, size) else _layout(format_chunk, offset)
        offset += length + length % 2
    return None


def _ends_properly(file: BinaryIO, data_end: int, size: int) -> bool:
    """Whether nothing follows the samples but a pad byte, a tag or another chunk."""
    if data_end + 1 >= size:
        return data_end <= size
    for start in (data_end, data_end + 1):
        name, length = struct.unpack("<4sI", _read_at(file, start, 8).ljust(8, b"\0"))
        is_chunk = all(32 <= byte < 127 for byte in name) and start + 8 + length <= size + 1
        if is_chunk or name[:3] == b"ID3" or (name[:3] == b"TAG" and size - start == _TAG_BYTES):
            return True
    return False


def _layout(format_chunk: bytes, data_offset: int) -> WavLayout | None:
    tag, channels, rate_hz, _, frame_bytes, real_tag = struct.unpack("<HHIIH10xH", format_chunk.ljust(26, b"\0"))
    subtype = _SUBTYPES.get((real_tag if tag == _EXTENSIBLE else tag, frame_bytes // max(channels, 1)))
    return WavLayout(rate_hz, channels, subtype, data_offset) if subtype and channels and rate_hz else None


def _read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


class FileTail(io.RawIOBase):
    """A view of a file that starts at a byte offset."""

    def __init__(self, file: io.BufferedReader, offset: int) -> None:
        self._file, self._offset = file, offset
        file.seek(offset)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset + self._offset * (whence == os.SEEK_SET), whence) - self._offset

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)
