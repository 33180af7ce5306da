"""Finds the data folders of the running stations that were started with a config. It may have been edited since."""

import os
import time
from contextlib import suppress
from pathlib import Path

from daemon.errors import StationError
from daemon.storage.store.files import LOCK_FILE

_PROCESSES = Path("/proc")


def folders_in_use(config_path: Path, patience_s: float = 0.0) -> list[Path]:
    """The data folders that the stations running from this config have locked.

    A station that is still starting has no folder yet, so wait up to `patience_s`. Raises StationError if a station
    runs but its folder cannot be found.
    """
    deadline_s = time.monotonic() + patience_s
    # One station may appear as several processes, for example under `sudo`.
    while processes := [each for each in _PROCESSES.glob("[0-9]*") if _runs(each, config_path)]:
        if folders := [folder for process in processes for folder in _locked_folders(process)]:
            return list(dict.fromkeys(folders))
        if time.monotonic() >= deadline_s or not any(os.access(each / "fd", os.R_OK) for each in processes):
            raise StationError(
                f"process {processes[-1].name} runs a station from {config_path}, and does not show its data folder"
            )
        time.sleep(0.1)
    return []


def _runs(process: Path, config_path: Path) -> bool:
    with suppress(OSError, ValueError):
        words = os.fsdecode((process / "cmdline").read_bytes()).split("\0")
        program = next((index for index, word in enumerate(words) if word.endswith("farfield")), len(words))
        at = words.index("run", program)
        named = Path(next((word for word in words[at + 1 :] if word != "--"), ""))
        if not named.is_absolute():
            try:
                named = (process / "cwd").readlink() / named
            except PermissionError:
                # Its working folder cannot be read, so compare only the file names.
                return named.name == config_path.name
        return os.path.realpath(named) == os.path.realpath(config_path)
    return False


def _locked_folders(process: Path) -> list[Path]:
    folders = []
    with suppress(OSError):
        for descriptor in (process / "fd").iterdir():
            with suppress(OSError):
                if (target := descriptor.readlink()).name == LOCK_FILE:
                    folders.append(target.parent)
    return folders
