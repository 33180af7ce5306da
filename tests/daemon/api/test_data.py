"""Records as tables."""

import io
import re
import sqlite3
import sys
from contextlib import closing
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import farfield
import numpy as np
import pandas as pd
import pytest

from daemon.records import Gap
from daemon.simulation.simulation import simulating
from daemon.storage.store.store import STORE_FILE
from tests.support.disks import small_disk
from tests.support.scenarios import output_of
from tests.support.stations import small_station

NOON_S = 1_780_315_200  # 2026-06-01T12:00Z


def gap(time_s, source="audio"):
    return Gap(time_s=time_s, source=source, duration_s=1.5, cause="stopped")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    with simulating(small_station(), folder, seed=1, start_s=NOON_S - 130) as simulation:
        simulation.run(260)
    return farfield.open_data(folder)


def test_every_kind_has_the_columns_and_values_of_its_export(data):
    filled = 0
    for kind in data.kinds:
        table = data.table(kind).sort_values("id", ignore_index=True)
        exported = pd.read_csv(io.StringIO(output_of("export", kind, "--data", data.path)), dtype=str)
        assert list(table.columns[: len(exported.columns)]) == list(exported.columns)
        assert list(table["time"]) == [pd.Timestamp(each) for each in exported.pop("time")]
        for name, texts in exported.items():
            assert [None if pd.isna(each) else str(each) for each in table[name]] == [
                None if pd.isna(each) else each for each in texts
            ], (kind, name)
        filled += not table.empty
    assert filled >= 12


def test_the_types_of_the_columns_do_not_depend_on_the_rows(data):
    full, empty = data.table("levels"), data.table("levels", end="2000-01-01")
    assert (len(full) > 100, len(empty)) == (True, 0)
    assert full.dtypes.equals(empty.dtypes)
    types = {name: str(full.dtypes[name]) for name in ("time", "laeq_db", "clipped", "id")}
    assert types == {"time": "datetime64[ms, UTC]", "laeq_db": "float64", "clipped": "boolean", "id": "Int64"}
    assert full["leq_20000hz_db"].isna().all()  # above half the sample rate, and so missing: not zero
    assert max(map(len, full["laf_history_db"])) == 10  # every 100 ms


def test_one_channel_can_be_chosen(data):
    everything = data.table("excess")
    far = everything[everything["channel"] == "far"].reset_index(drop=True)
    assert len(far) == 3
    assert data.table("excess", channel="far").equals(far)
    assert data.table("excess", "2030-01-01", channel="far").empty


@pytest.mark.parametrize(
    "start",
    [
        "2026-06-01T12:00",
        "2026-06-01 15:00+03:00",
        datetime(2026, 6, 1, 12),  # noqa: DTZ001
        datetime(2026, 6, 1, 7, tzinfo=timezone(timedelta(hours=-5))),
        pd.Timestamp("2026-06-01 15:00", tz="Europe/Helsinki"),
        np.datetime64("2026-06-01T12:00:00", "ns"),
    ],
    ids=repr,
)
def test_a_span_has_its_start_but_not_its_end_and_comes_in_the_order_of_time(store, start):
    store.add(*(gap(NOON_S + offset_s) for offset_s in (43_200, 0.001, -0.001, 43_199, 0)))
    store.commit()
    times = farfield.open_data(store.path).table("gaps", start, date(2026, 6, 2))["time"]
    assert [f"{each:%H:%M:%S.%f}"[:-3] for each in times] == ["12:00:00.000", "12:00:00.001", "23:59:59.000"]


def test_a_long_table_is_whole_and_a_running_stations_new_records_are_seen(store):
    data = farfield.open_data(store.path.parent)
    assert data.table("gaps").empty
    store.add(*(gap(NOON_S + row, "=A1") for row in range(10_001)))
    store.commit()
    store.add(gap(NOON_S))  # not committed
    table = data.table("gaps")
    assert list(table["id"]) == list(range(1, 10_002))
    assert set(table["source"]) == {"=A1"}


def test_a_read_only_folder_is_read(data, tmp_path):
    with small_disk(tmp_path / "disk") as disk:
        (disk.outside / STORE_FILE).write_bytes((data.path / STORE_FILE).read_bytes())
        disk.remount("ro")
        script = "import sys, farfield; print(len(farfield.open_data(sys.argv[1]).table('excess')))"
        result = disk.run(sys.executable, "-c", script, disk.folder)
    assert result.stdout == "6\n", result.stderr


def test_a_store_of_the_first_release_is_read_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / STORE_FILE)) as connection:
        connection.executescript((Path(__file__).parents[1] / "storage/store/store_format_1.sql").read_text())
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        data = farfield.open_data(tmp_path)
        counts = {
            kind: connection.execute(f"SELECT count(*) FROM {kind}").fetchone()[0] if kind in tables else 0
            for kind in data.kinds
        }
    assert sum(counts.values()) > 0
    assert {kind: len(data.table(kind)) for kind in data.kinds} == counts


def test_a_damaged_row_is_left_out_with_a_warning_at_the_callers_line(store):
    store.add(gap(NOON_S), gap(NOON_S + 1))
    store.commit()
    with store.connection:
        store.connection.execute("UPDATE gaps SET duration_s = 'x' WHERE id = 1")
    with pytest.warns(farfield.FarfieldWarning, match=re.escape("1 row(s) of gaps")) as warnings:
        assert list(farfield.open_data(store.path).table("gaps")["id"]) == [2]
    assert warnings[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "exces"}, "kind: .*'exces'.*excess"),
        ({"kind": "truth"}, "kind: expected one of"),
        ({"kind": "excess", "channel": "fra"}, "channel: expected one of near, far, not 'fra'"),
        ({"kind": "gaps", "channel": "far"}, "gaps have no channel"),
        ({"kind": "gaps", "start": "01/02/2026"}, "^start: expected a time such as"),
        ({"kind": "gaps", "end": NOON_S}, "^end: expected a datetime"),
        ({"kind": "gaps", "start": "2026-06-02", "end": "2026-06-01"}, "^end: expected a time after"),
    ],
)
def test_a_mistake_is_named(data, arguments, words):
    with pytest.raises(farfield.FarfieldError, match=words):
        data.table(**arguments)


def test_what_is_no_data_folder_is_refused_and_left_alone(tmp_path):
    with pytest.raises(farfield.FarfieldError, match="is it a station's data folder"):
        farfield.open_data(tmp_path)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / STORE_FILE).write_text("not a database" * 100)
    with pytest.raises(farfield.FarfieldError, match="cannot open"):
        farfield.open_data(tmp_path)


def test_without_pandas_the_error_says_what_to_install(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(farfield.FarfieldError, match=r"need pandas.*\[notebook\]"):
        data.table("gaps")
