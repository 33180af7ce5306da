"""Nothing undelivered is deleted without a gap, and a full disk does not end archiving."""

import sqlite3
from contextlib import closing

import pytest

from daemon.records import Gap, Level, Transmission
from daemon.storage.archive.index import ArchiveIndex
from daemon.storage.archive.items import Item
from daemon.storage.archive.writer import ArchiveWriter
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.pruning import delete_oldest
from daemon.storage.store.store import Store
from tests.support.publishing import add_levels_at
from tests.support.rooms import DAY_S, NOON_S, Room
from tests.support.stations import stored

ROLLOVER_S = 1024 * 7 * DAY_S


class WholeRoom(Room):
    """The stores take room too."""

    def free_bytes(self):
        self.store.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return super().free_bytes() - sum(path.stat().st_size for path in self.store.path.parent.rglob("*.sqlite3"))

    def leave_free(self, free_bytes):
        self.size_bytes += free_bytes - self.free_bytes()


def ids(store):
    return [row[0] for row in store.connection.execute("SELECT id FROM levels")]


def committed_gaps(room):
    with Store(room.store.path) as other:
        return stored(other, Gap)


def test_levels_that_are_set_aside_outlive_their_age_and_those_around_them_do_not(tmp_path):
    room = Room(tmp_path, storage={"levels_days": 2}, mqtt=[{"host": "127.0.0.1"}])
    add_levels_at(room.store, range(NOON_S - 9 * DAY_S, NOON_S - 9 * DAY_S + 5600))
    entries, backlog = room.store.after(Level, 0, 5600), Backlog(room.store, "mqtt")
    room.store.advance("mqtt", entries[10:5100], "field type conflict")
    for entry in entries[5200:5400:2]:
        room.store.advance("mqtt", [entry], "field type conflict")
    room.store.advance("mqtt", entries[5400:])
    room.tidy()
    assert ids(room.store) == [*range(11, 5101), *range(5201, 5401, 2)]
    backlog.retry_set_aside()
    room.tidy()
    assert backlog.waiting([Level]) == len(ids(room.store)) == 5190
    while resent := backlog.oldest(Level, 500):
        backlog.settle(resent)
    room.tidy()
    assert (ids(room.store), stored(room.store, Gap)) == ([], [])


def test_levels_and_their_gap_are_one_transaction(tmp_path):
    room = Room(tmp_path)
    add_levels_at(room.store, [NOON_S - 9 * DAY_S, NOON_S - 9 * DAY_S + 1, NOON_S])
    room.store.connection.execute("CREATE TRIGGER cut BEFORE INSERT ON gaps BEGIN SELECT RAISE(ABORT, 'cut'); END")
    with pytest.raises(sqlite3.Error):
        delete_oldest(room.store, Level)
    assert ids(room.store) == [1, 2, 3]
    room.store.connection.execute("DROP TRIGGER cut")
    assert delete_oldest(room.store, Level)
    assert [(gap.time_s, gap.duration_s) for gap in committed_gaps(room)] == [(NOON_S - 9 * DAY_S, 2)]


@pytest.mark.parametrize("wrong_by_s", [ROLLOVER_S, 3 * DAY_S, -3 * DAY_S])
@pytest.mark.parametrize(("is_last", "is_known"), [(True, False), (False, False), (False, True)])
def test_records_with_a_wrong_time_do_not_cost_the_last_day(tmp_path, wrong_by_s, is_last, is_known):
    room = Room(tmp_path)
    right = list(range(NOON_S - 3 * DAY_S, NOON_S, 300))
    place = len(right) if is_last else len(right) - 20
    add_levels_at(room.store, [*right[:place], *(NOON_S + wrong_by_s + each for each in range(1, 9)), *right[place:]])
    if not is_known:
        room.clock.sleep(-NOON_S)
    room.size_bytes = 0
    room.tidy()
    left = {level.time_s for level in stored(room.store, Level)}
    assert left >= {each for each in right if each >= NOON_S - DAY_S + 1200}
    lost = [each for each in right if each not in left]
    assert all(any(0 <= each - gap.time_s < gap.duration_s for gap in committed_gaps(room)) for each in lost[::50])
    assert len(lost) > 500


def test_an_items_gap_is_stored_before_it_is_deleted(tmp_path, monkeypatch):
    room, seen, delete = Room(tmp_path), [], ArchiveIndex.delete
    room.add(2, 1)
    monkeypatch.setattr(ArchiveIndex, "delete", lambda *given: (seen.append(len(committed_gaps(room))), delete(*given)))
    room.size_bytes = 0
    room.tidy()
    assert seen == [1, 2]


def test_a_store_too_full_for_the_gap_gets_it_after_the_deletion_and_a_restart(tmp_path):
    room = Room(tmp_path)
    room.add(1)
    room.size_bytes = 0
    room.alerts.set("disk", "data", "It is full.")
    room.store.commit()
    room.store.connection.execute("PRAGMA max_page_count = 1")  # It stays at what it has.
    with pytest.raises(sqlite3.OperationalError, match="full"):  # noqa: PT012
        while True:
            with room.store.connection:
                room.store.connection.execute("INSERT INTO gaps VALUES (NULL, 's', 1, 'audio', 1, 'silent')")
    room.tidy()
    assert not list(tmp_path.glob("archive/**/*.gz"))
    restarted = Room(tmp_path)
    restarted.tidy()
    assert [(gap.time_s, gap.duration_s) for gap in stored(room.store, Gap, cause="disk")] == [(NOON_S - DAY_S, 600)]


def test_the_levels_in_untimed_go_before_those_of_the_main_store(tmp_path):
    room = WholeRoom(tmp_path, storage={"keep_free_gb": 0.001})
    add_levels_at(room.store, [NOON_S - 9 * DAY_S, NOON_S])
    (tmp_path / "untimed").mkdir()
    path = tmp_path / "untimed" / "farfield.sqlite3"
    with Store(path, "small", record_types=[Level, Transmission]) as untimed:
        untimed.add(Transmission(time_s=5, status="sent"))
        add_levels_at(untimed, range(5000))
    room.leave_free(500_000)
    room.tidy()
    with Store(path) as untimed:
        assert len(ids(untimed)) < 2500
        assert len(stored(untimed, Transmission)) == 1
    assert ids(room.store) == [1, 2]
    assert room.free_bytes() > 1_000_000
    assert [(gap.source, gap.cause) for gap in committed_gaps(room)] == [("untimed:levels", "disk")]


def test_archiving_goes_on_after_levels_have_filled_the_disk(tmp_path):
    room = WholeRoom(tmp_path, storage={"keep_free_gb": 0.002})
    add_levels_at(room.store, range(NOON_S - 14000 * 60, NOON_S, 60))
    room.leave_free(1_900_000)
    room.tidy()
    room.add(*range(12, 0, -1))
    assert room.ages()[-3:] == [(3, False), (2, False), (1, False)]
    assert room.free_bytes() > 250_000
    assert 1440 < len(ids(room.store)) < 14000


def test_a_store_that_can_shrink_gives_its_empty_pages_back(tmp_path):
    with closing(sqlite3.connect(tmp_path / "farfield.sqlite3")) as new:
        new.executescript("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL")
    room = WholeRoom(tmp_path, storage={"keep_free_gb": 0.001, "levels_days": 1})
    add_levels_at(room.store, range(NOON_S - 9 * DAY_S, NOON_S - 9 * DAY_S + 12000))
    room.leave_free(1_100_000)
    room.tidy(6)
    assert room.free_bytes() > 2_200_000


def test_two_gaps_of_one_source_and_time_get_a_millisecond_each(tmp_path):
    room = Room(tmp_path)
    room.size_bytes = 0
    keeper = ArchiveWriter(room.config, room.shelf, room.free_bytes, room.clock)
    for duration_s in (10, 80):
        keeper.put(Item("shots", NOON_S, duration_s, {}))
    keeper.step(room.store, room.alerts)
    room.store.commit()
    gaps = committed_gaps(room)
    assert [round(1000 * (gap.time_s - NOON_S)) for gap in gaps] == [0, -1]
    assert [gap.time_s + gap.duration_s - NOON_S for gap in gaps] == pytest.approx([10, 80], abs=1e-4)
