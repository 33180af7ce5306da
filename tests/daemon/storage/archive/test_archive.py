"""The archive, its far copy, and the room on the disk."""

import errno
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from acquisition.simulated.faults import Fault, FaultKind
from daemon.measuring.reprocess.archive_search import find_items
from daemon.records import Alert, Excess, Gap, Level, Transmission
from daemon.simulation.simulation import simulating
from daemon.storage.archive import remote_copy
from daemon.storage.archive.index import ArchiveIndex
from daemon.storage.archive.items import Item, is_intact, read_item
from daemon.storage.archive.remote_copy import Transfer
from daemon.storage.store.store import Store
from tests.support.commands import json_lines
from tests.support.rooms import DAY_S, NOON_S, Room, RsyncDaemon
from tests.support.stations import small_station, stored


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archived")
    config = small_station(
        audio={"sample_rate_hz": 24000},
        archive={"background_every_s": 300, "background_s": 3, "background_rate_hz": 6000},
        mqtt=[{"host": "127.0.0.1", "username": "u", "password": "s3cret"}],
    )
    with simulating(config, folder, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(295)
        simulation.faults.scheduled.append(Fault(FaultKind.CALIBRATOR, "far"))
        simulation.run(12, all_audio=True)
    return folder


def only(folder, kind):
    (item,) = folder.glob(f"archive/local/{kind}/*/*")
    return item


def test_a_shots_flac_and_its_notes_give_the_live_levels_again(archived):
    item = only(archived, "shots")
    assert subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=item).returncode == 0
    about = json.loads((item / "about.json").read_text())
    sent, far = about["transmission"], about["channels"].index("far")
    samples, rate_hz = soundfile.read(item / "audio-1.flac")
    assert (rate_hz, sent["power_step_db"], about["time_s"]) == (6000, 18, NOON_S)
    assert sent["excitation_version"]

    # The steady part of the tones, by a plain Fourier transform. Fading moves its mean a little.
    from_s = NOON_S + sent["tones_offset_s"] + 300 / 340 + 0.5 - about["start_s"]
    part = samples[round(from_s * rate_hz) :][: 7 * rate_hz, far]
    power = 2 * np.abs(np.fft.rfft(part) / len(part)) ** 2
    with Store(archived / "farfield.sqlite3") as store:
        for tone in stored(store, Excess, channel="far"):
            line = power[7 * round(tone.frequency_hz) - 35 :][:70].sum()
            level_db = 10 * math.log10(line) + about["config"]["microphones"][far]["full_scale_db"]
            assert level_db == pytest.approx(tone.level_db, abs=0.5)
    assert "s3cret" not in json.dumps(about)


def test_a_background_clip_is_resampled_with_no_change_of_gain(archived):
    clip = read_item(only(archived, "background"))
    assert (clip.time_s, clip.audio.shape) == (NOON_S + 150, (3, 18000))
    assert 20 * math.log10(clip.audio[1, 600:].std()) + 126 == pytest.approx(94, abs=0.01)


def test_raw_weather_can_be_read_again(archived, tmp_path):
    item = read_item(sorted(archived.glob("archive/local/weather/*/*"))[0])
    (tmp_path / "sonic").write_bytes(item.raw["instrument-1.raw"])
    (means,) = json_lines("met", tmp_path / "sonic", "--instrument", "gill-windsonic")
    assert (means["samples"], means["rejected"]) == (pytest.approx(150, abs=5), 0)


def test_nothing_is_deleted_before_its_far_copy_agrees(tmp_path, monkeypatch):
    far = tmp_path / "mount"
    room = Room(tmp_path, archive={"folder": far, "keep_days": 2}, station={"name": "../small"})
    room.add(5, 1)
    assert "is not there" in room.copy()
    far.mkdir()
    with monkeypatch.context() as failing_disk:
        failing_disk.setattr(remote_copy, "write_durably", lambda path, data: path.write_bytes(data[:-2]))
        assert "does not agree" in room.copy()
    room.tidy()
    assert room.ages() == [(5, False), (1, False)]
    assert room.copy() is None
    room.tidy()
    assert room.ages() == [(1, True)]
    assert [is_intact(item) for item in far.glob("*/weather/*/*")] == [True, True]


def test_rsync_mends_a_wrong_far_copy_and_waits_out_an_outage(tmp_path, tmp_path_factory):
    with RsyncDaemon(tmp_path_factory.mktemp("rsync")) as server:
        room = Room(tmp_path, archive={"rsync": f"rsync://127.0.0.1:{server.port}/far"})
        room.add(3, 2)
        far = shutil.copytree(tmp_path / "archive" / "local", server.folder / "far" / "small")
        damaged = next(far.glob("*/*/*/a.raw.gz"))
        original = tmp_path / "archive" / "local" / damaged.relative_to(far)
        damaged.write_bytes(damaged.read_bytes()[::-1])
        shutil.copystat(original, damaged)
        assert room.copy() is None
    assert [is_intact(item) for item in far.glob("*/*/*")] == [True, True]
    room.add(1)
    assert "refused" in room.copy()
    assert room.ages() == [(3, True), (2, True), (1, False)]


def test_an_item_that_rots_here_is_reported_and_holds_up_no_other(tmp_path):
    (tmp_path / "mount").mkdir()
    room = Room(tmp_path, archive={"folder": tmp_path / "mount"})
    room.add(2, 1)
    (room.shelf.folder(room.shelf.items()[0]) / "a.raw.gz").write_bytes(b"rot")
    assert room.copy() is None
    assert room.ages() == [(2, False), (1, True)]
    assert room.alerts.is_raised("archive", "checksum")


def test_over_its_budget_the_archive_gives_up_what_is_copied_and_then_says_what_it_cannot_keep(tmp_path):
    (tmp_path / "mount").mkdir()
    room = Room(tmp_path, archive={"folder": tmp_path / "mount", "budget_gb": 0.001})
    room.add(9, 8)
    room.copy()
    room.add(7, 6, 5, 4)
    room.tidy()
    assert room.ages() == [(7, False), (6, False), (5, False), (4, False)]
    assert stored(room.store, Alert) == []
    room.add(3, 2)
    assert room.alerts.is_raised("archive", "budget")
    assert [(gap.source, gap.time_s) for gap in stored(room.store, Gap)] == [("archive:weather", NOON_S - 2 * DAY_S)]


def add_levels(store, *days_ago):
    flags = {"clipped": False, "gap": False, "microphone_fault": False, "activity": "none", "band_leq_db": ()}
    store.add(*(Level(time_s=NOON_S - DAY_S * days, channel="far", duration_s=1, **flags) for days in days_ago))
    store.commit()


def test_on_a_disk_that_fills_an_alert_comes_first_and_results_outlive_audio_and_levels(tmp_path):
    room = Room(tmp_path, storage={"keep_free_gb": 0.001})
    room.add(3, 2, 1)
    room.store.add(Transmission(time_s=NOON_S - 9 * DAY_S, status="sent"))
    add_levels(room.store, 9, 8, 0)
    seen = []
    for room.size_bytes in (2_500_000, 1_300_000, 500_000):
        room.tidy()
        seen.append((room.alerts.is_raised("disk"), len(room.ages()), len(stored(room.store, Level))))
    assert seen == [(True, 3, 3), (True, 1, 3), (True, 0, 1)]
    assert stored(room.store, Transmission)
    assert [gap.source for gap in stored(room.store, Gap, cause="disk")] == ["archive:weather"] * 3 + ["levels"]


def test_old_levels_go_only_when_every_server_has_them(tmp_path):
    room = Room(tmp_path, storage={"levels_days": 2}, mqtt=[{"host": "127.0.0.1"}])
    add_levels(room.store, 5, 4, 1)
    for delivered, left in ((0, 3), (1, 2), (3, 1)):
        if delivered:
            room.store.advance("mqtt", room.store.after(Level, 0, delivered))
        room.tidy()
        assert len(stored(room.store, Level)) == left


@pytest.fixture(params=["folder", "rsync", "rsync that allows no reading"])
def far_room(request, tmp_path, tmp_path_factory):
    """A room, and the folder at its far end."""
    server = RsyncDaemon(tmp_path_factory.mktemp("server"))
    far = server.folder / "far"
    if request.param == "folder":
        far.mkdir()
        yield Room(tmp_path, archive={"folder": far}), far / "small"
    else:
        server.settings = "" if request.param == "rsync" else "write only = yes"
        with server:
            yield Room(tmp_path, archive={"rsync": f"rsync://127.0.0.1:{server.port}/far"}), far / "small"


def copy_for_a_while(room, steps=8):
    sender = Transfer(room.config, room.shelf, room.clock)
    for _ in range(steps):
        sender.step(room.store, room.alerts)
        room.clock.sleep(120)
        room.store.commit()


def test_an_item_whose_name_is_taken_at_the_far_end_goes_beside_the_other(far_room):
    room, far = far_room
    room.shelf.add(Item("background", 450, 10, {}, raw={"a.raw": b"first boot"}))
    room.copy()
    room.shelf.delete(room.shelf.items()[0])
    room.shelf.add(Item("background", 450, 10, {}, raw={"b.raw": b"second boot"}))
    room.add(1)
    room.copy()
    assert [item.copied for item in room.shelf.items()] == [True, True]
    found = [read_item(each.folder).raw for each in find_items([far], "background")]
    assert found == [{"a.raw": b"first boot"}, {"b.raw": b"second boot"}]


def test_an_item_that_the_far_end_cannot_take_holds_up_no_other(far_room):
    room, far = far_room
    room.add(3, 2, 1)
    blocked = far / room.shelf.items()[1].name / "a.raw.gz"
    (blocked / "in the way").mkdir(parents=True)
    copy_for_a_while(room, 12)
    assert room.ages() == [(3, True), (2, False), (1, True)]
    assert room.alerts.is_raised("archive", "far end")
    shutil.rmtree(blocked)
    copy_for_a_while(room, 2)
    assert room.ages() == [(3, True), (2, True), (1, True)]
    assert not room.alerts.is_raised("archive")


def test_strays_and_odd_names_in_the_archive_stop_nothing(far_room, tmp_path):
    room, far = far_room
    room.add(4, 3, 2)
    odd, unreadable, dangling = map(room.shelf.folder, room.shelf.items())
    odd.rename(f"{odd}-k\udce4si [1]*")
    (unreadable / "SHA256SUMS").unlink()
    (unreadable / "SHA256SUMS").mkdir()
    unreadable.rename(f"{unreadable}-\udce4")
    (dangling / "link").symlink_to("nowhere")
    (tmp_path / "archive" / "partial").write_text("stray")
    (tmp_path / "archive" / "local" / "weather" / "2026-05-31").write_text("stray")
    room = Room(tmp_path, archive=room.config.archive.model_dump(exclude_none=True))
    room.add(1)
    copy_for_a_while(room, 4)
    assert room.ages() == [(4, True), (3, False), (2, False), (1, True)]
    assert [is_intact(item) for item in far.glob("*/*/*")] == [True, True]
    assert room.alerts.is_raised("archive", "checksum")


def test_an_item_that_vanishes_before_it_is_copied_leaves_a_gap(tmp_path):
    (tmp_path / "mount").mkdir()
    room = Room(tmp_path, archive={"folder": tmp_path / "mount"})
    room.add(2, 1)
    shutil.rmtree(room.shelf.folder(room.shelf.items()[0]))
    copy_for_a_while(room)
    assert [(gap.time_s, gap.cause) for gap in stored(room.store, Gap)] == [(NOON_S - 2 * DAY_S, "damaged")]
    assert room.ages() == [(1, True)]


def test_an_item_that_cannot_be_deleted_is_reported_and_the_others_go(tmp_path, monkeypatch):
    room, rename = Room(tmp_path, archive={"keep_days": 5}), Path.rename
    room.add(3, 2)
    stuck = room.shelf.folder(room.shelf.items()[0])

    def refusing(path, target):
        if path == stuck:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", refusing)
    room.clock.sleep(9 * DAY_S)
    room.tidy()
    assert list(tmp_path.glob("archive/local/*/*/*")) == [stuck]
    assert str(stuck) in room.alerts.get("archive", "deleting").message


def test_an_item_that_cannot_be_written_leaves_a_gap_and_one_without_a_date_is_kept(tmp_path):
    room = Room(tmp_path)
    for time_s, about in ((NOON_S, {"no JSON": object()}), (1e15, {}), (math.nan, {}), (NOON_S + 60, {})):
        room.keeper.put(Item("shots", time_s, 10, about))
    room.tidy(1)
    assert len(room.shelf.items()) == 3
    assert [(gap.time_s, gap.cause) for gap in stored(room.store, Gap)] == [(NOON_S, "damaged")]
    assert room.alerts.is_raised("archive", "item")


def test_an_item_that_a_power_cut_leaves_half_written_gets_a_gap(tmp_path, monkeypatch):
    with monkeypatch.context() as cut:
        cut.setattr(os, "fsync", lambda _: sys.exit())
        with pytest.raises(SystemExit):
            ArchiveIndex(tmp_path).add(Item("shots", NOON_S, 80, {}))
    room = Room(tmp_path)
    room.tidy()
    assert [(gap.source, gap.time_s, gap.duration_s) for gap in stored(room.store, Gap)] == [
        ("archive:shots", NOON_S, 80)
    ]
    assert list(tmp_path.glob("archive/*")) == []


def test_a_burst_of_small_items_is_kept_whole(tmp_path):
    room = Room(tmp_path)
    for hour in range(100):
        room.keeper.put(Item("transmissions", NOON_S + 3600 * hour, 0, {}))
    room.tidy(1)
    assert (len(room.shelf.items()), stored(room.store, Gap)) == (100, [])


def test_a_real_overflow_has_an_alert_and_gaps_with_its_cause(tmp_path, monkeypatch):
    room, written = Room(tmp_path), []
    monkeypatch.setattr(room.shelf, "add", written.append)
    audio = np.broadcast_to(np.float32(0), (16, 1_000_000))  # It counts as 64 MB.
    for hour in range(10):
        room.keeper.put(Item("shots", NOON_S + 3600 * hour, 80, {}, audio))
    room.tidy(1)
    assert [gap.cause for gap in stored(room.store, Gap)] == ["overload"] * 7
    assert len(written) == 3
    assert room.alerts.is_raised("archive", "queue")
    room.tidy()
    assert not room.alerts.is_raised("archive")
