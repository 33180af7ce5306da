"""An item of the archive is a folder: `about.json`, its data, and a `SHA256SUMS` that `sha256sum -c` reads."""

import gzip
import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from daemon.errors import StationError

ItemKind = Literal["shots", "transmissions", "background", "weather"]

FORMAT = 1
ABOUT_FILE, SUMS_FILE = "about.json", "SHA256SUMS"
_FLAC_CHANNELS = 8  # the most channels that a FLAC file can hold
_FULL_SCALE = 2**23


@dataclass(frozen=True)
class Item:
    """`audio` is (channels, frames) at `about["sample_rate_hz"]`. `raw` holds bytes by file name."""

    kind: ItemKind
    time_s: float
    duration_s: float
    about: Mapping[str, Any]
    audio: NDArray[np.float32] | None = None
    raw: Mapping[str, bytes] = field(default_factory=dict)


def write_item(item: Item, folder: Path) -> None:
    sums = ""
    for name, data in _files(item):
        write_durably(folder / name, data)
        sums += f"{hashlib.sha256(data).hexdigest()}  {name}\n"
    write_durably(folder / SUMS_FILE, sums.encode())


def write_durably(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)  # Drop the cache, so that a check reads the disk.


def is_intact(folder: Path) -> bool:
    """Whether every file can be read, and agrees with its checksum."""
    try:
        sums = {name: digest for digest, name in map(str.split, (folder / SUMS_FILE).read_text().splitlines())}
        files = {path.name for path in folder.iterdir()} - {SUMS_FILE}
        return ABOUT_FILE in files == sums.keys() and all(
            hashlib.sha256((folder / name).read_bytes()).hexdigest() == digest for name, digest in sums.items()
        )
    except (OSError, ValueError):
        return False


def second_name(folder: Path) -> str:
    """A name to use if another item already has this item's name. It is the same on every attempt."""
    return f"{folder.name}-{hashlib.sha256((folder / SUMS_FILE).read_bytes()).hexdigest()[:12]}"


def read_item(folder: Path) -> Item:
    import soundfile

    if not is_intact(folder):
        raise StationError(f"{folder} does not agree with its checksums")
    about = json.loads((folder / ABOUT_FILE).read_text())
    if about["format"] > FORMAT:
        raise StationError(f"{folder} has format {about['format']}, but this farfield knows only up to {FORMAT}")
    parts = [soundfile.read(path, dtype="float32", always_2d=True)[0].T for path in sorted(folder.glob("*.flac"))]
    raw = {path.stem: gzip.decompress(path.read_bytes()) for path in sorted(folder.glob("*.gz"))}
    audio = np.ascontiguousarray(np.concatenate(parts)) if parts else None
    return Item(about["kind"], about["time_s"], about["duration_s"], about, audio, raw)


def _files(item: Item) -> Iterator[tuple[str, bytes]]:
    heading = {"format": FORMAT, "kind": item.kind, "time_s": item.time_s, "duration_s": item.duration_s}
    yield ABOUT_FILE, json.dumps({**heading, **item.about}).encode()
    for name, data in item.raw.items():
        yield f"{name}.gz", gzip.compress(data, compresslevel=6, mtime=0)
    if item.audio is not None:
        for first in range(0, len(item.audio), _FLAC_CHANNELS):
            name = f"audio-{first // _FLAC_CHANNELS + 1}.flac"
            yield name, _flac(item.audio[first : first + _FLAC_CHANNELS], item.about["sample_rate_hz"])


def _flac(audio: NDArray[np.float32], sample_rate_hz: int) -> bytes:
    """Encode as 24-bit FLAC. The samples are rounded here, so that the gain is exactly one."""
    import soundfile

    steps = (
        np.rint(np.nan_to_num(audio.T) * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE - 1).astype(np.int32, order="C")
    )
    file = io.BytesIO()
    soundfile.write(file, steps << 8, sample_rate_hz, "PCM_24", format="FLAC", compression_level=0.25)
    return file.getvalue()
