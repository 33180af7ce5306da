"""A lock, a bad record or a bad row stops nothing."""

import json
import math
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from acquisition.simulated.clock import SimulatedClock
from daemon.errors import StationError
from daemon.records import Alert, Excess, Gap, Health, Level, Transmission
from daemon.runtime.alerts import Alerts, raised_alerts
from daemon.simulation.simulation import simulating
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.committer import Committer
from daemon.storage.store.folder import own_store
from daemon.storage.store.store import Store
from tests.support.commands import farfield
from tests.support.publishing import START_S, add_results, mqtt, publish_all
from tests.support.servers import wait_for
from tests.support.stations import small_station, stored

GAP = Gap(time_s=START_S, source="audio", duration_s=1, cause="overflow")
HEALTH = Health(time_s=START_S, uptime_s=1, alerts=0, muted=False, backlog=0, disk_free_gb=1, store_gb=1)


def names(alerts):
    return [(each.alert, each.state) for each in alerts]


def test_the_loop_hardly_waits_for_a_lock_and_only_a_lasting_one_stops_shots(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S - 20) as simulation:
        store, other = simulation.store, sqlite3.connect(simulation.store.path)
        assert store.connection.execute("PRAGMA busy_timeout").fetchone()[0] <= 200
        for locked_s, told in ((3, []), (18, [("store", "raised"), ("store", "cleared")])):
            other.execute("BEGIN IMMEDIATE")
            store.save_settings({"note": locked_s})
            simulation.run(locked_s, all_audio=True)
            other.rollback()
            simulation.run(3, all_audio=True)
            assert names(stored(store, Alert)) == told
            assert other.execute("SELECT value FROM settings WHERE name = 'note'").fetchone() == (locked_s,)
        assert [shot.reason for shot in stored(store, Transmission)] == ["the store cannot be written"]
        assert [level.time_s - START_S for level in stored(store, Level, channel="far")][:26] == list(range(-20, 6))


def test_a_station_starts_under_a_lock(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S + 100):
        other = sqlite3.connect(tmp_path / "farfield.sqlite3")
    other.execute("BEGIN IMMEDIATE")
    with simulating(small_station(), tmp_path, seed=2) as simulation:
        simulation.run(2, all_audio=True)
        other.rollback()
    with Store(tmp_path / "farfield.sqlite3") as store:
        assert (store.settings()["seed"], len(stored(store, Level, channel="far")), stored(store, Alert)) == (2, 2, [])


@pytest.mark.parametrize(
    ("text", "kept"),
    [("caf\udce9.txt", "caf\\udce9.txt"), ("a\0b", "a\\x00b"), ("x" * 10**7 + "end", "xend")],
    ids=["surrogate", "NUL", "huge"],
)
def test_any_text_is_stored_and_its_alert_can_be_cleared_after_a_restart(store, text, kept):
    clock = SimulatedClock(START_S)
    Alerts(store, clock).set("upper_air", text, text)
    store.add(GAP.model_copy(update={"source": text}))
    store.commit()
    (alert,), (gap,) = raised_alerts(store), stored(store, Gap)
    assert all(each.endswith(kept) and len(each) <= 10_000 for each in (alert.subject, alert.message, gap.source))
    restarted = Alerts(store, clock)
    restarted.keep_only(["upper_air"], [text])
    assert restarted.is_raised("upper_air", text)
    restarted.clear("upper_air", text)
    store.commit()
    assert raised_alerts(store) == []


@pytest.mark.parametrize(
    "change",
    [{"backlog": 2**64}, {"backlog": 10**5000}, {"time_s": 1e300}, {"time_s": math.nan}, {"store_gb": math.inf}],
    ids=["65 bits", "5000 digits", "no date", "no time", "infinite"],
)
def test_a_record_that_cannot_be_stored_is_set_aside_and_the_rest_are_committed(store, change):
    clock = SimulatedClock(START_S)
    committer = Committer(store, "small", Alerts(store, clock), clock)
    good = HEALTH.model_copy(update={"time_s": START_S + 60, "backlog": np.int64(7)})
    store.add(GAP, HEALTH.model_copy(update=change), good)
    committer.step()
    assert [each.backlog for each in stored(store, Health)] == [7]
    assert [(gap.source, gap.cause, gap.time_s) for gap in stored(store, Gap)][1:] == [("health", "set_aside", START_S)]
    file = store.path.with_name("set-aside.jsonl")
    assert json.loads(file.read_text())["uptime_s"] == 1
    assert names(stored(store, Alert)) == [("record", "raised")]
    file.unlink()
    clock.sleep(60)
    committer.step()
    assert raised_alerts(store) == []


@pytest.mark.parametrize(
    "spoil",
    ["status = 'bogus'", "excess_db = 'loud'", "channel = CAST(x'e9ff' AS TEXT)", "channel = NULL", "time_s = 1e300"],
)
def test_every_reader_gets_past_any_run_of_unreadable_rows(store, spoil, caplog):
    add_results(store, range(2400))
    with store.connection:
        store.connection.execute(f"UPDATE excess SET {spoil} WHERE id BETWEEN 3 AND 2200 OR id > 2202")
    good_db = [0, 0.5, 1100, 1100.5]
    assert [each.excess_db for each in stored(store, Excess)] == good_db
    assert [entry.id for entry in store.after(Excess, 1, 2)] == [2, 2201]
    assert [each.excess_db for each in store.between(Excess, 0, math.inf)] == good_db
    assert (store.last(Excess).excess_db, store.newest_time_s(Excess)) == (1100.5, START_S + 2201)
    with ColumnStore(store.path) as bulk:
        assert list(bulk.columns(Excess, ["time_s", "channel", "status", "excess_db"], Span())["excess_db"]) == good_db
    assert "row 3 of excess cannot be read" in caplog.text


def test_unreadable_rows_stop_neither_the_start_nor_export_nor_a_publisher(tmp_path, mosquitto):
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S + 100) as simulation:
        simulation.station.alerts.set("weather", "gone", "It is silent.")
        simulation.run(3, all_audio=True)
    with closing(sqlite3.connect(tmp_path / "farfield.sqlite3")) as other, other:
        other.execute("UPDATE levels SET band_leq_db = '[1,' WHERE id > 3")
        other.execute("UPDATE alerts SET state = 'odd'")
    with simulating(small_station(), tmp_path, seed=1) as simulation:
        simulation.run(2, all_audio=True)
        store = simulation.store
        told = {(each.alert, each.subject) for each in raised_alerts(store)}
        assert told == {("unreadable", "alerts"), ("unreadable", "levels")}
    result = farfield("export", "levels", "--data", tmp_path, "--json")
    ids = [json.loads(line)["id"] for line in result.stdout.splitlines()]
    assert ids == [1, 2, 3, *range(10, 16)]
    assert "6 row(s) of levels cannot be read" in result.stderr
    with mosquitto.subscribed("farfield/small/levels/#") as messages, Store(store.path) as reader:
        assert publish_all(small_station(mqtt=mqtt(mosquitto)), reader) == [None]
        wait_for(lambda: [json.loads(each.payload)["id"] for each in messages] == ids, "the readable levels")


def test_an_alert_is_raised_even_if_neither_the_clock_nor_the_store_works(tmp_path):
    with own_store(tmp_path, "small", simulated=True) as store:
        alerts = Alerts(store, SimulatedClock(0))
    alerts.set("clock", "system", "It reads 1970.")
    assert store.staged[0].time_s < time.time()
    assert alerts.is_raised("clock")


def test_a_stop_without_room_for_everything_keeps_the_results_and_records_a_gap(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S + 100) as simulation:
        simulation.run(2, all_audio=True)
        store, level, clock = simulation.store, simulation.store.last(Level), simulation.clock
        store.connection.execute("PRAGMA max_page_count = 1")  # It stays at the pages that it has.
        store.add(HEALTH, *(level.model_copy(update={"time_s": START_S + 200 + second}) for second in range(500)))
        with pytest.raises(StationError, match=r"^500 records could not be stored: database or disk is full"):
            Committer(store, "small", Alerts(store, clock), clock).flush()
        assert store.at(Health, START_S) == [HEALTH]
        assert [(gap.time_s, gap.duration_s) for gap in stored(store, Gap, cause="store")] == [(START_S + 200, 500)]
