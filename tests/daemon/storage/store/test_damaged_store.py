"""A damaged store is set aside untouched, the station goes on, and `recover` brings back what can be read.

What a page held is taken from SQLite itself, by reading the healthy file, and never from the reader under test.
"""

import json
import random
import shutil
import sqlite3
import struct
from contextlib import closing, suppress
from pathlib import Path

import pytest
from typer.testing import CliRunner

from acquisition.simulated.clock import SimulatedClock
from daemon.cli.app import app
from daemon.errors import StationError
from daemon.records import RECORD_TYPES, Alert, Baseline, Excess, Gap, Level, Transmission
from daemon.runtime.alerts import Alerts, raised_alerts
from daemon.simulation.simulation import simulating
from daemon.storage.store import folder
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.folder import own_store
from daemon.storage.store.store import Store
from tests.support.publishing import START_S, add_results, mqtt, publish_all
from tests.support.servers import wait_for
from tests.support.stations import small_station, stored

PAGE, ROWS, DELIVERED = 4096, 3000, 2900
STORE, DAMAGED = "farfield.sqlite3", "damaged-1.sqlite3"
LATER_S = START_S + 3700
BASELINE = Baseline(time_s=START_S, check="source", channel="old", frequency_hz=200, response_db=1, setup="s")


def zeroed(data, *numbers):
    data = bytearray(data)
    for number in numbers:
        data[(number - 1) * PAGE : number * PAGE] = bytes(PAGE)
    return bytes(data)


def root_of(path, name):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [name]).fetchone()[0]


def leaves_of(path, table):
    """Their numbers, with how many rows each holds."""
    with closing(sqlite3.connect(path)) as connection:
        query = "SELECT pageno, ncell FROM dbstat WHERE name = ? AND pagetype = 'leaf' ORDER BY path"
        return connection.execute(query, [table]).fetchall()


def recover(*arguments):
    result = CliRunner().invoke(app, ["recover", *map(str, arguments), "--json"], catch_exceptions=False)
    return {row["kind"]: row for row in map(json.loads, result.stdout.splitlines())}


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    with own_store(tmp_path_factory.mktemp("healthy"), "small", simulated=True) as store:
        alerts = Alerts(store, SimulatedClock(START_S))
        alerts.set("calibration", "far", "It has drifted. " * 100)
        alerts.set("calibration", "near", "It has drifted.")
        alerts.clear("calibration", "near")
        store.add(BASELINE, BASELINE.model_copy(update={"time_s": START_S + 1, "response_db": 2.5}))
        store.save_settings({"long": "ä" * 9000})
        add_results(store, range(ROWS))
        store.advance("mqtt", store.after(Excess, 0, DELIVERED))
    return store.path


def damaged_copy(healthy, tmp_path, how):
    """Returns the file's bytes, and the seconds of the results that are still in it."""
    data, leaves = healthy.read_bytes(), leaves_of(healthy, "excess")
    data, is_lost = {
        "cut short": (data[: (end := len(data) // PAGE * 3 // 4) * PAGE + 1000], lambda number: number > end),
        "a hole": (zeroed(data, leaves[5][0], leaves[6][0]), lambda number: number in (leaves[5][0], leaves[6][0])),
        "first page": (zeroed(data, 1), lambda _: False),
        "root page": (zeroed(data, root_of(healthy, "excess")), lambda _: False),
    }[how]
    (tmp_path / STORE).write_bytes(data)
    pages = [number for number, rows in leaves for _ in range(rows)]
    return data, [second for second, number in enumerate(pages) if not is_lost(number)]


def seconds(store):
    return [round(each.time_s - START_S) for each in stored(store, Excess)]


@pytest.mark.parametrize("how", ["cut short", "a hole", "first page", "root page"])
def test_the_station_goes_on_in_a_new_store_and_the_old_records_are_recovered(healthy, tmp_path, how):
    data, left = damaged_copy(healthy, tmp_path, how)
    with simulating(small_station(), tmp_path, seed=1, start_s=LATER_S) as simulation:
        store = simulation.store
        simulation.run(2, all_audio=True)
        assert (tmp_path / DAMAGED).read_bytes() == data
        assert [(each.alert, each.subject) for each in raised_alerts(store)][:2] == [
            ("calibration", "far"),
            ("store_damaged", DAMAGED),
        ]
        (gap,) = stored(store, Gap, cause="damaged")
        assert (gap.time_s, gap.duration_s) == (START_S, pytest.approx(3700, abs=1))
        assert (store.last(Baseline).response_db, store.settings()["long"]) == (2.5, "ä" * 9000)
        add_results(store, [4000])
        assert store.last_id(Excess) > ROWS

        outcome = recover("--data", tmp_path)
        assert (outcome["excess"]["read"], outcome["excess"]["lost"]) == (len(left), ROWS - len(left))
        assert seconds(store) == [*left, 4000]
        gaps = stored(store, Gap, cause="damaged", source="excess")
        for second in set(range(ROWS)) - set(left):
            assert any(gap.time_s < START_S + second < gap.time_s + gap.duration_s for gap in gaps)
        assert (len(gaps), stored(store, Gap, source="store")[0].duration_s) == (len(left) < ROWS, 0)
        assert (store.last(Baseline).response_db, store.last(Excess).time_s) == (2.5, START_S + 4000)
        simulation.run(20)
        assert not simulation.station.alerts.is_raised("store_damaged")
        assert [each.subject for each in raised_alerts(store) if each.alert == "calibration"] == ["far"]
        with pytest.raises(StationError, match="no damaged store"):
            recover("--data", tmp_path)
    assert (tmp_path / DAMAGED).read_bytes() == data


def test_recovered_records_reach_the_server_unless_it_has_them(healthy, tmp_path, mosquitto):
    damaged_copy(healthy, tmp_path, "a hole")
    config = small_station(mqtt=mqtt(mosquitto))
    with own_store(tmp_path, "small", simulated=True) as store, mosquitto.subscribed("farfield/+/excess/#") as messages:
        assert Backlog(store, "mqtt").waiting(RECORD_TYPES.values()) == 0
        add_results(store, [4000])
        publish_all(config, store)
        recover("--data", tmp_path)
        publish_all(config, store)
        wait_for(lambda: len(messages) >= 101, "the results")
        assert Backlog(store, "mqtt").waiting(RECORD_TYPES.values()) == 0
    new_id, *old_ids = [json.loads(each.payload)["id"] for each in messages]
    assert (new_id > ROWS, old_ids) == (True, list(range(DELIVERED + 1, ROWS + 1)))
    assert [each.retain for each in messages] == [False] * 101


def test_damage_that_any_connection_meets_later_costs_no_staged_record_and_no_shot(healthy, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_CHECKED_WHOLE_UP_TO_BYTES", 0)
    _, left = damaged_copy(healthy, tmp_path, "a hole")
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S + 3890) as simulation:
        store = simulation.store
        simulation.run(5, all_audio=True)
        assert not (tmp_path / DAMAGED).exists()
        with Store(store.path) as reader, suppress(sqlite3.DatabaseError):
            stored(reader, Excess)
        before = [(tmp_path / f"{STORE}{end}").read_bytes() for end in ("", "-wal")]
        simulation.run(60, all_audio=True)
        assert [shot.status for shot in stored(store, Transmission)] == ["sent"]
        assert recover("--data", tmp_path)["levels"]["lost"] == 0  # Those were only in the log.
        assert [each.time_s - START_S for each in stored(store, Level, channel="far")][:60] == list(range(3890, 3950))
        assert seconds(store)[: len(left)] == left
    assert [(tmp_path / f"{DAMAGED}{end}").read_bytes() for end in ("", "-wal")] == before
    assert (tmp_path / f"{DAMAGED}-shm").exists()


def test_old_alerts_and_baselines_do_not_become_the_state(tmp_path):
    with own_store(tmp_path, "small", simulated=True) as store:
        alerts = Alerts(store, SimulatedClock(START_S))
        for number in range(300):
            alerts.set("weather", f"sonic {number}", "It is silent.")
            store.add(BASELINE.model_copy(update={"time_s": START_S + number, "response_db": number}))
        store.commit()
    roots = [root_of(store.path, name) for name in ("alerts", "baselines", "sqlite_sequence")]
    store.path.write_bytes(zeroed(store.path.read_bytes(), *roots))
    outcome = recover("--data", tmp_path)
    assert (outcome["alerts"]["read"], outcome["baselines"]["read"], outcome["alerts"]["lost"]) == (300, 300, None)
    with Store(store.path) as new:
        assert (raised_alerts(new), new.last(Baseline).response_db) == ([], None)
        assert new.after(Alert, 300, 1)[0].id > 10**12


def test_every_kind_of_the_first_format_is_recovered_into_a_new_folder(tmp_path):
    old = tmp_path / "old.sqlite3"
    with closing(sqlite3.connect(old)) as connection:
        connection.executescript(Path(__file__).with_name("store_format_1.sql").read_text())
    with Store(old) as store:
        expected = [list(store.all(each)) for each in RECORD_TYPES.values()]
    old.write_bytes(data := bytes(100) + old.read_bytes()[100:])
    recover("--file", old, "--into", tmp_path / "new")
    with Store(tmp_path / "new" / STORE) as store:
        assert [list(store.all(each)) for each in RECORD_TYPES.values()] == expected
    assert old.read_bytes() == data


@pytest.mark.parametrize("seed", range(4))
def test_random_damage_never_stops_the_start_and_recovers_nothing_false(healthy, tmp_path, seed):
    chance, data = random.Random(seed), bytearray(healthy.read_bytes())
    for _ in range(30):
        start = 512 * chance.randrange(len(data) // 512)
        data[start : start + 512] = bytes(512)
        start = PAGE * chance.randrange(len(data) // PAGE)
        data[start : start + PAGE] = chance.randbytes(PAGE)
    (tmp_path / STORE).write_bytes(data)
    with own_store(tmp_path, "small", simulated=True) as store, Store(healthy) as original:
        recover("--data", tmp_path)
        recovered = set(store.all(Excess))
        assert recovered <= set(original.all(Excess))
        assert len(recovered) > ROWS / 2


def test_a_power_cut_between_the_renames_is_finished_at_the_next_start(healthy, tmp_path):
    damaged_copy(healthy, tmp_path, "a hole")
    with own_store(tmp_path, "small", simulated=True):
        pass
    (tmp_path / STORE).rename(tmp_path / "replacement.sqlite3")
    (tmp_path / f"{STORE}-wal").write_text("the old log")
    with own_store(tmp_path, "small", simulated=True) as store:
        assert store.last(Baseline).response_db == 2.5
    assert (tmp_path / f"{DAMAGED}-wal").read_text() == "the old log"


def test_a_damaged_store_of_untimed_records_does_not_block_the_others(healthy, tmp_path):
    (tmp_path / "untimed").mkdir()
    damaged_copy(healthy, tmp_path / "untimed", "first page")
    with simulating(small_station(), tmp_path, seed=1, start_s=LATER_S) as simulation:
        simulation.store.add(Gap(time_s=5, source="audio", duration_s=1, cause="overflow"))
        simulation.run(15, all_audio=True)
        assert [(each.alert, each.subject) for each in stored(simulation.store, Alert)] == [
            ("store_damaged", "untimed")
        ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data[:60] + struct.pack(">I", 99) + data[64:50_000], "format 99"),
        (lambda _: b"not a database, but long enough to be looked at", "not a"),
    ],
    ids=["newer and cut short", "foreign"],
)
def test_a_newer_or_foreign_file_is_still_refused_untouched(healthy, tmp_path, change, words):
    (tmp_path / STORE).write_bytes(data := change(healthy.read_bytes()))
    with pytest.raises(StationError, match=words), own_store(tmp_path, "small", simulated=True):
        pass
    assert ((tmp_path / STORE).read_bytes(), list(tmp_path.glob("damaged*"))) == (data, [])


def test_check_names_damage_and_changes_nothing(healthy, tmp_path):
    assert folder.check_store(tmp_path) == "no store yet"
    data = healthy.read_bytes()
    for damaged in (data[:-PAGE], data[:-1], b"", zeroed(data, leaves_of(healthy, "excess")[0][0])):
        (tmp_path / STORE).write_bytes(damaged)
        with pytest.raises(StationError, match="It is damaged"):
            folder.check_store(tmp_path)
        assert (tmp_path / STORE).read_bytes() == damaged
    shutil.copy(healthy, tmp_path)
    with own_store(tmp_path, "small", simulated=True) as store:
        store.connection.execute("BEGIN IMMEDIATE")
        assert "is sound" in folder.check_store(tmp_path)
