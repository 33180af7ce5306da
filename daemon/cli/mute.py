"""`farfield mute`. The mute file is created first, before any slow import and before the config is validated."""

import errno
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import StationArgument, StationDataOption, data_folder
from daemon.cli.running_stations import folders_in_use
from daemon.cli.station_folders import has_had_a_station, named_folders, warn, warn_of_another_folder, warn_of_mistakes
from daemon.errors import StationError
from daemon.storage.store.files import MUTE_FILE, RESERVE_FILE, STORE_FILE, is_in_use, require_store, sync_folder

_START_PATIENCE_S = 20.0


def mute(
    config_path: StationArgument = None,
    data_dir: StationDataOption = None,
    off: Annotated[bool, typer.Option("--off", help="Allow shots again.")] = False,
) -> None:
    """Silence the loudspeaker at once, and until unmuted."""
    if config_path and not data_dir:
        _switch_by_config(config_path, off)
    else:
        data_dir = data_folder(config_path, data_dir)
        if not has_had_a_station(data_dir):
            require_store(data_dir / STORE_FILE)  # A mistyped folder must not look like success.
        _switch(data_dir, off)
    print("Shots are allowed again." if off else "Muted. To allow shots again, repeat this command with --off.")
    if config_path:
        warn_of_mistakes(config_path)


def _switch_by_config(config_path: Path, off: bool) -> None:
    """Mute or unmute both the folder that the config names (for the next start) and that of a running station."""
    named: list[Path] = []
    failure = None
    try:
        named = named_folders(config_path)
        for folder in named:
            _switch(folder, off)
    except (StationError, OSError) as error:
        failure = error
    try:
        running = folders_in_use(config_path, _START_PATIENCE_S)
    except StationError as error:
        if not failure and all(map(is_in_use, named)):
            return  # The process cannot be inspected, but a station has locked the folder that the config names.
        doubt = "may still be muted" if off else "may NOT be muted"
        raise StationError(f"{error}, so it {doubt}. Repeat this as its user, or give --data DIR") from None
    for folder in running:
        _switch(folder, off)
        if folder not in map(Path.resolve, named):
            warn_of_another_folder(config_path, folder)
    if failure and not running:
        raise failure
    if failure:
        warn(str(failure))
    elif not running and not any(map(has_had_a_station, named)):
        print(f"No station has run on {named[0]} yet. This applies to the first one that starts there.")


def _switch(data_dir: Path, off: bool) -> None:
    path = data_dir / MUTE_FILE
    try:
        if off:
            path.unlink(missing_ok=True)
        elif not os.path.lexists(path):
            _create(path)
    except OSError as error:
        outcome = "still muted" if off else "NOT muted; stop it instead"
        raise StationError(f"cannot change {path}: {error.strerror}. The station is {outcome}") from None
    with suppress(OSError):
        sync_folder(data_dir)


def _create(path: Path) -> None:
    is_new = not path.parent.exists()
    path.parent.mkdir(parents=True, exist_ok=True)  # So that a new station can start muted.
    try:
        path.touch()
    except OSError as error:
        reserve = path.with_name(RESERVE_FILE)
        if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not reserve.exists():
            raise
        reserve.rename(path)  # Renaming needs no free disk space.
    if is_new:
        with suppress(OSError):
            sync_folder(path.parent.parent)
