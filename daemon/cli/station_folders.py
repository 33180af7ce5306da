"""Finds the data folder that belongs to a config, even if the config has mistakes."""

import sys
from pathlib import Path

from daemon.cli.running_stations import folders_in_use
from daemon.config.data_dir import find_data_dir
from daemon.errors import StationError
from daemon.storage.store.files import LOCK_FILE, STORE_FILE


def warn(text: str) -> None:
    print(f"farfield: warning: {text}", file=sys.stderr)


def has_had_a_station(data_dir: Path) -> bool:
    return (data_dir / STORE_FILE).exists() or (data_dir / LOCK_FILE).exists()


def named_folders(config_path: Path) -> list[Path]:
    """The data folders that the config names. Raises StationError if there is none.

    If a folder had to be guessed from a broken config, it counts only if a station has run on it.
    """
    folders, is_plain = find_data_dir(config_path)
    if found := folders if is_plain else list(filter(has_had_a_station, folders)):
        return found
    raise StationError(
        f"cannot find a station's data folder in {config_path}; correct station.data_dir, or give --data DIR"
    )


def warn_of_mistakes(config_path: Path) -> None:
    from daemon.config.loading import load_config

    try:
        load_config(config_path)
    except Exception as error:  # No error here may make the command fail.
        warn(f"{error}\nThe station would not start with this config.")


def warn_of_another_folder(config_path: Path, data_dir: Path) -> None:
    warn(f"the station that runs from {config_path} uses {data_dir}, which the config no longer names")


def folder_to_look_at(config_path: Path) -> Path:
    """The folder of the running station or, if none runs, the folder that the config names."""
    try:
        running = folders_in_use(config_path)
    except StationError:
        running = []
    try:
        named = named_folders(config_path)
    except StationError:
        if not running:
            raise
        named = []
    if running and running[0] not in map(Path.resolve, named):
        warn_of_another_folder(config_path, running[0])
    return (running or named)[0]
