"""The archive, its far copy, and the room on the disk."""

import json
import math
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from acquisition.simulated.clock import SimulatedClock
from acquisition.simulated.faults import Fault, FaultKind
from daemon.archive import transfer
from daemon.archive.items import Item, is_intact, read_item
from daemon.archive.keeper import Keeper
from daemon.archive.shelf import Shelf
from daemon.archive.transfer import Transfer
from daemon.records import Alert, Excess, Gap, Level, Transmission
from daemon.runtime.jobs import InlineJob
from daemon.services.alerts import Alerts
from daemon.simulation.simulation import simulating
from daemon.store.store import Store
from tests.support.commands import json_lines
from tests.support.servers import Server, program
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000
DAY_S = 86400


class RsyncDaemon(Server):
    def command(self):
        (self.folder / "far").mkdir(exist_ok=True)
        config = self.folder / "rsyncd.conf"
        config.write_text(f"use chroot = no\n[far]\npath = {self.folder}/far\nread only = no\n{self.identity()}")
        listen = ["--address=127.0.0.1", f"--port={self.port}"]
        return [program("rsync"), "--daemon", "--no-detach", f"--config={config}", "--log-file=/dev/null", *listen]

    def identity(self):
        """As root it would otherwise become a user who cannot write to the test's folder."""
        return "uid = 0\ngid = 0\n" if self.folder.stat().st_uid == 0 else ""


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


class Room:
    """A keeper on a disk of `size_bytes`, on which only the archive takes room."""

    def __init__(self, folder, **changes):
        self.config, self.size_bytes = small_station(**changes), 10**12
        self.store, self.clock = Store(folder / "farfield.sqlite3", "small", durable=False), SimulatedClock(NOON_S)
        self.alerts, self.shelf = Alerts(self.store, self.clock), Shelf(folder)
        self.keeper = Keeper(self.config, self.shelf, self.free_bytes, self.clock)
        self._job = InlineJob(self.keeper, self.store, self.alerts, self.clock)

    def free_bytes(self):
        return self.size_bytes - sum(item.size_bytes for item in self.shelf.items())

    def add(self, *days_ago):
        """Items of a little over 200 kB."""
        for days in days_ago:
            noise = np.random.default_rng(days).bytes(200_000)
            self.keeper.put(Item("weather", NOON_S - DAY_S * days, 600, {}, raw={"a.raw": noise}))
            self.tidy(1)

    def tidy(self, rounds=3):
        for _ in range(3 * rounds):
            self.clock.sleep(110)
            self._job.step()
            self.store.commit()

    def copy(self):
        sender = Transfer(self.config, self.shelf, self.clock)
        while not sender.step(self.store, self.alerts):
            pass
        return sender.problem

    def ages(self):
        return [((NOON_S - item.time_s) / DAY_S, item.copied) for item in self.shelf.items()]


def test_nothing_is_deleted_before_its_far_copy_agrees(tmp_path, monkeypatch):
    far = tmp_path / "mount"
    room = Room(tmp_path, archive={"folder": far, "keep_days": 2}, station={"name": "../small"})
    room.add(5, 1)
    assert "is not there" in room.copy()
    far.mkdir()
    with monkeypatch.context() as failing_disk:
        failing_disk.setattr(transfer, "write_durably", lambda path, data: path.write_bytes(data[:-2]))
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
