import sqlite3
from pathlib import Path

import pytest

from daemon.errors import StationError
from daemon.records import RECORD_TYPES, Excess, Gap, Level, Record
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.folder import own_store
from daemon.storage.store.store import Store
from daemon.storage.store.untimed import UntimedRecords
from tests.support.publishing import START_S
from tests.support.stations import stored


def test_a_store_of_format_1_opens_whole(tmp_path):
    path = tmp_path / "farfield.sqlite3"
    with sqlite3.connect(path) as connection:
        connection.executescript(Path(__file__).with_name("store_format_1.sql").read_text())
        counts = dict(connection.execute("SELECT name, seq FROM sqlite_sequence"))
    assert len(counts) == 26
    for station in (None, "small"):
        with Store(path, station) as store:
            assert {kind: len(stored(store, RECORD_TYPES[kind])) for kind in counts} == counts
            (level,) = stored(store, Level)
            assert (level.channel, level.activity, level.band_leq_db[17]) == ("far", "calibrator", 94.0)
            assert stored(store, Excess)[0].status == "measured"
            assert store.cursors("influxdb") == {"excess": 1}
            assert (Backlog(store, "mqtt").set_aside(), Backlog(store, "mqtt").waiting([Excess, Level])) == (1, 1)


def test_a_new_field_needs_no_change_to_the_store(tmp_path):
    class Before(Record):
        kind = "things"
        size_m: float

    class After(Before):
        count: int = 7

    with Store(tmp_path / "s", "a", record_types=[Before]) as store:
        store.add(Before(time_s=1, size_m=2))
        store.commit()
    with Store(tmp_path / "s", "b", record_types=[After]) as store:
        store.add(After(time_s=3, size_m=4, count=5))
        store.commit()
        assert [(entry.station, entry.record.count) for entry in store.all(After)] == [("a", 7), ("b", 5)]


def test_a_long_table_is_read_whole_and_in_order(tmp_path):
    with Store(tmp_path / "s", "a") as store:
        store.add(*(Gap(time_s=index, source="audio", duration_s=1, cause="overflow") for index in range(2500)))
        store.commit()
        assert [gap.time_s for gap in stored(store, Gap)] == list(range(2500))


def test_a_record_that_influxdb_could_not_tell_from_another_is_kept_apart(store):
    for offset_s in (0, 0.0004, 0.0006):
        store.add(Gap(time_s=START_S + offset_s, source="audio", duration_s=offset_s, cause="overflow"))
        UntimedRecords(store, "small").divert()
        store.commit()
    assert [gap.duration_s for gap in stored(store, Gap)] == [0, 0.0006]
    with Store(store.path.parent / "untimed" / store.path.name) as apart:
        assert [gap.duration_s for gap in stored(apart, Gap)] == [0.0004]


def test_a_newer_format_is_refused_untouched(tmp_path):
    with own_store(tmp_path, "a", simulated=False) as store:
        store.connection.execute("PRAGMA user_version = 99")
    before = store.path.read_bytes()
    with pytest.raises(StationError, match="format 99"), own_store(tmp_path, "a", simulated=False):
        pass
    assert store.path.read_bytes() == before


def test_other_files_are_not_taken_for_a_store(tmp_path):
    sqlite3.connect(tmp_path / "other").execute("CREATE TABLE theirs (x)")
    (tmp_path / "text").write_text("not a database, but long enough to be looked at")
    with pytest.raises(StationError, match="not a farfield store"):
        Store(tmp_path / "other", "a")
    with pytest.raises(StationError, match="not a database"):
        Store(tmp_path / "text", "a")


@pytest.mark.parametrize("simulated", [True, False])
def test_simulated_and_measured_records_never_share_a_folder(tmp_path, simulated):
    with own_store(tmp_path, "a", simulated=simulated):
        pass
    with pytest.raises(StationError, match="use another folder"), own_store(tmp_path, "a", simulated=not simulated):
        pass
