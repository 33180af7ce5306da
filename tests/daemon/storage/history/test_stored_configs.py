"""Each config that ran is stored with its time, whatever happens to the clock or the store."""

import json
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from daemon.cli.app import app
from daemon.config.changes import changes_between
from daemon.config.snapshot import public_tables
from daemon.outputs.publish.line_protocol import to_lines
from daemon.records import Level, StoredConfig
from daemon.simulation.hardware import Deviations
from daemon.simulation.simulation import simulating
from daemon.storage.history.setup import Setup
from daemon.storage.store.store import STORE_FILE
from tests.support.scenarios import output_of
from tests.support.setups import MONITOR, NOON_S, config_of, execute, history_of, run
from tests.support.stations import SMALL_STATION, small_station, stored

LOUDER = MONITOR.replace("120", "123")
SECRETS = """
page = { token = "SECRET1" }
alerts = { heartbeat_url = "https://example.org/SECRET2" }
notify = [{ url = "ntfys://example.org/SECRET3" }]
mqtt = { host = "broker.invalid", username = "SECRET4", password = "SECRET5" }
influxdb = { url = "https://example.org/SECRET6", bucket = "b", token = { env = "TOKEN" } }
calibration = { certificate = "https://SECRET7@example.org/17.pdf?key=SECRET8" }
[[weather.instruments]]
name = "mast"
model = "nmea"
port = "socket://user:SECRET9/@example.org:4001?SECRET0"
height_m = 2
azimuth_deg = 0
"""


def full_scale_db(folder, time_s):
    return history_of(folder).at(time_s).microphones["fence"]["full_scale_db"]


def exported(folder):
    return [json.loads(line) for line in output_of("export", "configs", "--data", folder, "--json").splitlines()]


def test_a_config_is_stored_when_it_differs_from_the_last_one(tmp_path):
    for index, text in enumerate([MONITOR, f"# a comment\n{MONITOR}", LOUDER, MONITOR]):
        run(tmp_path, text, 1, NOON_S + 60 * index)
    rows = exported(tmp_path)
    assert [row["time"][11:] for row in rows] == ["10:00:00Z", "10:02:00Z", "10:03:00Z"]
    assert [row["changed"] for row in rows] == [None, *["microphones[fence].full_scale_db"] * 2]
    assert [json.loads(row["config"])["microphones"][0]["full_scale_db"] for row in rows] == [120, 123, 120]


@pytest.mark.parametrize("target", ["SECRET@example.org:archive", "rsync://SECRET@example.org/SECRET/archive"])
def test_no_secret_is_stored_and_no_config_is_published(store, target):
    config = config_of(MONITOR.replace("background_s = 0", f'rsync = "{target}"') + SECRETS)
    store.add(Setup.of(config, NOON_S).record(None))
    store.commit()
    (entry,) = store.all(StoredConfig)
    assert "SECRET" not in entry.record.model_dump_json()
    assert all(text in entry.record.config for text in ("socket://***@example.org:4001", "example.org/17.pdf", "TOKEN"))
    assert to_lines([entry]) == b"configs,origin=start,station=small id=1i 1780308000000\n"


def test_a_long_config_is_stored_whole(store):
    ground = [{"from_m": 0.25 * index, "preset": "grass"} for index in range(1000)]
    store.add(Setup.of(small_station(path={"ground": ground}), NOON_S).record(None))
    store.commit()
    assert json.loads(store.last(StoredConfig).config)["path"]["ground"][-1]["from_m"] == 249.75


def test_keys_of_other_versions_are_compared_like_any_other():
    today, earlier, later = (public_tables(small_station()) for _ in range(3))
    del earlier["source"]["most_boost_db"], earlier["site_model"]
    later["path"]["moats"] = [{"width_m": 3}]
    wider = later | {"path": later["path"] | {"moats": [{"width_m": 4.5}]}}
    assert changes_between(earlier, today) == []
    assert list(map(str, changes_between(later, wider))) == ["path.moats[1].width_m from 3 to 4.5"]


def test_a_microphone_is_followed_through_a_new_name_and_a_new_order():
    old, new = (public_tables(small_station(text)) for text in (SMALL_STATION, SMALL_STATION.replace('"far"', '"top"')))
    new["microphones"].reverse()
    assert list(map(str, changes_between(old, new))) == ["microphones[top].name from far to top"]


@pytest.mark.parametrize("ahead_s", [-36_000, 36_000, -NOON_S])
@pytest.mark.parametrize("has_run", [True, False])
def test_a_wrong_clock_at_the_start_gives_no_data_the_wrong_config(tmp_path, ahead_s, has_run):
    if has_run:
        run(tmp_path, MONITOR, 3, NOON_S, all_audio=True)
    deviations = Deviations(clock_ahead_s=max(ahead_s, -1e9))
    with simulating(config_of(LOUDER), tmp_path, seed=1, start_s=NOON_S + 600, deviations=deviations) as simulation:
        simulation.run(3, all_audio=True)
        simulation.world.clock.ahead_s = 0
        simulation.run(4, all_audio=True)
        times_s = [each.time_s for each in stored(simulation.store, Level)]
    assert max(times_s) == pytest.approx(NOON_S + 606, abs=1)
    assert [full_scale_db(tmp_path, each) for each in times_s] == [120 + 3 * (each > NOON_S + 9) for each in times_s]
    assert history_of(tmp_path).setups[-1].time_s <= NOON_S + 604


def test_the_history_outlives_a_damaged_store(tmp_path):
    run(tmp_path, MONITOR, 1, NOON_S)
    run(tmp_path, LOUDER, 1, NOON_S + 10 * 86400)
    with (tmp_path / STORE_FILE).open("ab") as file:
        file.write(b"cut short")
    run(tmp_path, LOUDER, 1)
    assert (tmp_path / "damaged-1.sqlite3").exists()
    assert [each.time_s for each in history_of(tmp_path).setups] == [NOON_S, NOON_S + 10 * 86400]


def test_a_record_that_is_lost_with_the_store_of_a_running_station_is_stored_again(tmp_path):
    with simulating(config_of(MONITOR), tmp_path, seed=1, start_s=NOON_S) as simulation:
        simulation.run(1)
        execute(tmp_path, "DELETE FROM configs")
        simulation.store.problems.damage = (simulation.store.connection.inode, "a page is lost")
        simulation.run(2, all_audio=True)
    assert [row["time"] for row in exported(tmp_path)] == ["2026-06-01T10:00:00Z"]


def test_the_time_of_an_unreadable_record_is_not_given_to_the_one_before(tmp_path):
    for index, text in enumerate([MONITOR, LOUDER, MONITOR]):
        run(tmp_path, text, 1, NOON_S + 60 * index)
    execute(tmp_path, "UPDATE configs SET config = '{' WHERE id = 2")
    assert [history_of(tmp_path).at(NOON_S + each).tables is None for each in (30, 90, 150)] == [False, True, False]


def test_the_record_waits_while_the_store_is_locked_and_keeps_its_time(tmp_path):
    run(tmp_path, MONITOR, 1, NOON_S)
    with simulating(config_of(LOUDER), tmp_path, seed=1, start_s=NOON_S + 60) as simulation:
        with closing(sqlite3.connect(tmp_path / STORE_FILE)) as other:
            other.execute("BEGIN IMMEDIATE")
            simulation.run(0.5)
            assert len(stored(simulation.store, StoredConfig)) == 1
        simulation.run(5)
    assert [full_scale_db(tmp_path, NOON_S + each) for each in (59, 60)] == [120, 123]


def test_status_names_the_edits_that_await_a_restart_and_fails_when_the_station_is_down(tmp_path):
    config = tmp_path / "station.toml"

    def status(text, *options):
        config.write_text(text)
        return CliRunner().invoke(app, ["status", str(config), *options])

    with simulating(config_of(MONITOR), tmp_path / "data", seed=1, start_s=NOON_S) as simulation:
        simulation.run(1)
        results = [status(text, "--json") for text in (f"# new\n{MONITOR}levels.interval_s = 1", LOUDER, MONITOR + "=")]
        states = [json.loads(each.stdout) for each in results]
        assert [each.exit_code for each in results] == [0, 0, 0]
        assert [each["awaits_restart"] for each in states] == [False, True, True]
        assert [each["edited_keys"] for each in states] == [[], ["microphones[fence].full_scale_db"], None]
        assert "awaits a restart: microphones[fence].full_scale_db" in status(LOUDER).stdout
    as_json, as_table = status(MONITOR, "--json"), status(MONITOR)
    assert (as_json.exit_code, json.loads(as_json.stdout)["running"]) == (3, False)
    assert (as_table.exit_code, "NOT running" in as_table.stdout, "edited" in as_table.stdout) == (3, True, False)
