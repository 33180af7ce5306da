"""Tells `status` which keys of the config file differ from what the station runs with.

The station compares them itself, in memory. So a changed secret is found although nothing about it is ever stored.
"""

import os
from pathlib import Path

from daemon.config.changes import changes_between
from daemon.config.loading import load_config
from daemon.config.schema import Config
from daemon.config.snapshot import private_tables
from daemon.errors import StationError
from daemon.runtime.unstored import ConfigEdits


class ConfigFile:
    def __init__(self, path: Path, running: Config) -> None:
        self._path, self._running = path.absolute(), private_tables(running)

    def edits(self) -> ConfigEdits:
        try:
            keys = [each.key for each in changes_between(self._running, private_tables(load_config(self._path)))]
        except StationError:
            keys = None
        return ConfigEdits(file=os.path.realpath(self._path), keys=keys)
