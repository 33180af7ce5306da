"""Finds the shots in a data folder's archive or in a remote copy."""

import contextlib
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from daemon.errors import StationError
from daemon.storage.archive.index import ARCHIVE_FOLDER, TIME_FORMAT
from daemon.storage.archive.items import ItemKind

_STATES = ("local", "copied")


class NoShotsError(StationError):
    pass


class Found(NamedTuple):
    time_s: float
    folder: Path

    @property
    def present_folder(self) -> Path:
        """Where the item is now. A running station moves it from `local` to `copied` once it has been copied."""
        root, name = self.folder.parents[2], Path(*self.folder.parts[-3:])
        return root.with_name("copied") / name if root.name == "local" and not self.folder.exists() else self.folder


def archive_roots(folder: Path) -> list[Path]:
    """The folders that hold KIND/DAY/TIME.

    `folder` may be a data folder, its archive, a remote copy, or one station's folder in a remote copy.
    """
    if not folder.is_dir():
        raise StationError(f"{folder} is not a folder")
    folder = folder.absolute()
    own = [folder, *(base / state for base in (folder, folder / ARCHIVE_FOLDER) for state in _STATES)]
    if roots := [each for each in own if (each / "shots").is_dir()]:
        return roots
    stations = sorted(each.parent for each in folder.glob("*/shots") if each.is_dir())
    if len(stations) > 1:
        raise StationError(f"{folder} holds several stations; name one of {', '.join(map(str, stations))}")
    if not stations:
        raise NoShotsError(f"{folder} holds no archived shots")
    return stations


def find_items(roots: list[Path], kind: ItemKind) -> list[Found]:
    """The oldest first."""
    found = {}
    for root in roots:
        for folder in (root / kind).glob("*/*"):
            with contextlib.suppress(ValueError):  # Skip a folder whose name is not a time.
                moment = datetime.strptime(folder.name.partition("-")[0], TIME_FORMAT).replace(tzinfo=UTC)
                found[folder.name] = Found(moment.timestamp(), folder)
    return sorted(found.values())
