"""Stations whose config changes."""

import sqlite3
import tomllib
from contextlib import closing

from daemon.config.schema import Config
from daemon.simulation.simulation import simulating
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.store import STORE_FILE, Store
from tests.support.stations import SMALL_STATION

NOON_S = 1_780_308_000
MONITOR = """
station = { name = "garden", data_dir = "data" }
audio = { device = "system", sample_rate_hz = 6000 }
microphones = [{ name = "fence", role = "noise", input = 1, full_scale_db = 120 }]
archive = { background_s = 0 }
"""
QUICK_STATION = SMALL_STATION.partition("[charge_injection]")[0] + "[prediction]\nmodels = []\n"


def config_of(text):
    return Config.model_validate(tomllib.loads(text))


def run(folder, text, duration_s, start_s=None, **options):
    with simulating(config_of(text), folder, seed=1, start_s=start_s) as simulation:
        simulation.run(duration_s, **options)


def history_of(folder):
    with Store(folder / STORE_FILE) as store:
        return SetupHistory.load(store)


def execute(folder, statement):
    with closing(sqlite3.connect(folder / STORE_FILE)) as connection, connection:
        connection.execute(statement)


def as_released(folder):
    """The first release stored no configs."""
    execute(folder, "DROP TABLE configs")
