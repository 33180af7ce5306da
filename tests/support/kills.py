"""Kills a real daemon again and again while its servers come and go, and then looks for every record."""

import json
import random
import sqlite3
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field

from daemon.records import RECORD_TYPES, Level
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.store import Store
from tests.support.commands import started
from tests.support.servers import InfluxDB, Mosquitto, wait_for
from tests.support.stations import short_path

STATION = """
station = {{ name = "bench", data_dir = "data" }}
audio = {{ device = "system" }}
microphones = [{{ name = "one", input = 1, full_scale_db = 80 }}, {{ name = "two", input = 2, full_scale_db = 80 }}]
power = {{ ceiling_db = 0 }}
shot = {{ interval_s = 30, background_s = 2, tones_s = 4 }}
prediction = {{ models = ["iso9613"], assumed_temperature_c = 10, assumed_relative_humidity_pct = 70 }}
influxdb = {{ url = "{influxdb}", database = "farfield" }}
mqtt = {{ host = "127.0.0.1", port = {broker} }}
source = {{ output = 1, drive_dbfs = -30, tones = [{{ frequency_hz = 200, sound_power_db = 105 }}] }}
"""
_LONG_LIFE_EVERY = 20  # Long enough for a whole shot.
_KILLED_WHILE_STARTING_EVERY = 3


@dataclass
class Outcome:
    records: int = 0
    repeated_messages: int = 0
    outages: int = 0
    lost_levels_s: list = field(default_factory=list)
    problems: list = field(default_factory=list)


def _received(messages):
    """A count of each (kind, id)."""
    kinds = ((message.topic.split("/")[2], message) for message in list(messages))
    return Counter((kind, json.loads(message.payload)["id"]) for kind, message in kinds if kind in RECORD_TYPES)


def _levels_end_s(path):
    with Store(path) as store:
        level = store.last(Level)
    return level.time_s + level.duration_s if level else 0


def _ids(path):
    with closing(sqlite3.connect(path)) as connection:
        return {kind: [row[0] for row in connection.execute(f"SELECT id FROM {kind}")] for kind in RECORD_TYPES}


def _is_delivered(path):
    with Store(path) as store:
        return not any(Backlog(store, name).waiting(RECORD_TYPES.values()) for name in ("influxdb", "mqtt"))


def kill_repeatedly(folder, jack, kills, seed):
    chance, outcome, path = random.Random(seed), Outcome(), folder / "data" / "farfield.sqlite3"
    config, log, committed = folder / "station.toml", folder / "log", set()

    @contextmanager
    def daemon(until_it_measures=True):
        from_s = time.time()
        with started("run", config, log=log, environment=jack.environment) as process:
            if until_it_measures:
                wait_for(lambda: "is running" in log.read_text() and _levels_end_s(path) > from_s, "levels", 120)
            yield process

    for name in ("influxdb", "broker"):
        (folder / name).mkdir()
    influxdb, broker = InfluxDB(folder / "influxdb"), Mosquitto(folder / "broker")
    broker.settings += f"\npersistence true\npersistence_location {broker.folder}/"
    config.write_text(STATION.format(influxdb=influxdb.url, broker=broker.port) + short_path(200))
    with ExitStack() as stack:
        stack.enter_context(influxdb).query("CREATE DATABASE farfield")
        messages = stack.enter_context(stack.enter_context(broker).subscribed("farfield/#", lasting=True))
        for kill in range(1, kills + 1):
            while_starting = kill % _KILLED_WHILE_STARTING_EVERY == 0
            with daemon(until_it_measures=not while_starting) as process:
                time.sleep(chance.uniform(0, 2))
                if not while_starting:
                    server = chance.choice([influxdb, broker]) if kill > 2 else [influxdb, broker][kill - 1]
                    outcome.outages += server.process.poll() is None
                    server.stop() if server.process.poll() is None else server.start()
                    time.sleep(chance.uniform(0, 2) if kill % _LONG_LIFE_EVERY else chance.uniform(30, 60))
                committed |= {(kind, each) for kind, ids in _ids(path).items() for each in ids}
                if process.poll() is not None:
                    outcome.problems.append(f"the daemon ended by itself: {log.read_text()}")
                process.kill()
                killed_s = time.time()
            if not while_starting:
                outcome.lost_levels_s.append(killed_s - _levels_end_s(path))
        for server in (influxdb, broker):
            if server.process.poll() is not None:
                server.start()
        with daemon() as process:
            wait_for(lambda: _is_delivered(path), "the backlog", timeout_s=120)
            process.terminate()
            process.wait(30)
        stored = {(kind, each) for kind, ids in _ids(path).items() for each in ids}
        wait_for(lambda: stored <= _received(messages).keys(), "every record at the subscriber", timeout_s=60)
        in_influxdb = Counter(
            (kind, row["id"]) for kind in RECORD_TYPES for row in influxdb.query(f"SELECT * FROM {kind}")
        )

    with Store(path) as store:
        keys = Counter(
            (kind, entry.record.time_s, *(getattr(entry.record, name) for name in record_type.key))
            for kind, record_type in RECORD_TYPES.items()
            for entry in store.all(record_type)
        )
        is_sound = store.connection.execute("PRAGMA integrity_check").fetchone()[0] == "ok"
    findings = {
        "the store is damaged": not is_sound,
        "committed, but gone from the store": committed - stored,
        "in the store twice": [key for key, count in keys.items() if count > 1],
        "stored for a second time, among the untimed": list(path.parent.glob("untimed/*")),
        "not in InfluxDB": Counter(stored) - in_influxdb,
        "in InfluxDB twice, or never stored": in_influxdb - Counter(stored),
    }
    outcome.problems += [f"{what}: {found}" for what, found in findings.items() if found]
    received = _received(messages)
    outcome.records, outcome.repeated_messages = len(stored), received.total() - len(received)
    return outcome
