"""Receivers with the same `combined` name give one more result."""

import json
import math
import shutil

import numpy as np
import pytest
import soundfile

from acquisition.simulated.faults import Fault, FaultKind
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.records import Delay, Excess, Prediction
from daemon.simulation.hardware import Deviations
from daemon.simulation.simulation import simulating
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import Span
from daemon.storage.store.store import Store
from tests.support.links import link_end, linked
from tests.support.scenarios import output_of
from tests.support.stations import small_station, stored
from tests.support.visits import tones_and_errors_db

NOON_S = 1_780_308_000
QUICK = {"shot": {"interval_s": 60, "background_s": 2, "tones_s": 4}}
MONITOR = small_station().monitor.model_dump(exclude_none=True)


def members(count=3, **first):
    """They differ in sensitivity, and in height, which changes their loss by some decibels."""
    microphones = [
        {"name": f"m{each}", "input": 3 + each, "full_scale_db": 120 + each, "height_m": 0.5 + each % 3}
        for each in range(count)
    ]
    return [each | {"combined": "all"} | (first if each["name"] == "m0" else {}) for each in microphones]


def station(count=3, **first):
    return small_station(microphones=[*members(count, **first), MONITOR], **QUICK)


def energy_mean_db(losses_db):
    return -10 * math.log10(np.mean(10 ** (-np.array(losses_db) / 10)))


def losses_db(records, frequency_hz):
    return {each.channel: each.excess_db for each in records if each.frequency_hz == frequency_hz}


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    """One shot, and one with m1 dead."""
    folder = tmp_path_factory.mktemp("combined")
    with simulating(station(), folder, seed=1, start_s=NOON_S - 30) as run:
        run.run(80)
        run.faults.scheduled.append(Fault(FaultKind.MICROPHONE_DEAD, "m1"))
        run.run(60)
    return folder


@pytest.mark.parametrize(("slot_s", "used"), [(NOON_S, ["m0", "m1", "m2"]), (NOON_S + 60, ["m0", "m2"])])
@pytest.mark.parametrize("record_type", [Excess, Prediction])
def test_the_loss_and_its_prediction_are_the_energy_mean_of_the_working_members(data_dir, record_type, slot_s, used):
    with Store(data_dir / "farfield.sqlite3") as store:
        records = store.at(record_type, slot_s)
        assert [each.channel for each in store.at(Delay, slot_s)] == ["m0", "m1", "m2"]
    for frequency_hz in (200, 630):
        found_db = losses_db(records, frequency_hz)
        assert found_db["all"] == pytest.approx(energy_mean_db([found_db[name] for name in used]), abs=0.1)
    assert np.ptp([losses_db(records, 200)[name] for name in used]) > 0.5


def test_seven_microphones_measure_tones_that_single_ones_miss(tmp_path):
    config = small_station(
        microphones=[each | {"height_m": 2} for each in members(7)],
        source={"drive_dbfs": -49, "powers_at_dbfs": -30},
        power={"ceiling_db": 0},
        **QUICK,
    )
    with simulating(config, tmp_path, seed=1, start_s=NOON_S - 30, deviations=Deviations()) as run:
        run.run(270)
    tones = tones_and_errors_db(tmp_path)
    combined = [(each, error_db) for each, error_db in tones if each.channel == "all"]
    assert len(combined) >= max(9, 1.5 * (len(tones) - len(combined)) / 7)
    assert all(abs(error_db) < 1.5 * each.uncertainty_db for each, error_db in combined)


def test_with_every_member_faulty_the_result_says_so(tmp_path):
    with simulating(station(2), tmp_path, seed=1, start_s=NOON_S - 30) as run:
        run.run(80)
        run.faults.scheduled += [Fault(FaultKind.MICROPHONE_DEAD, name) for name in ("m0", "m1")]
        run.run(60)
        statuses = [each.status for each in run.store.at(Excess, NOON_S + 60) if each.channel == "all"]
    assert statuses == ["microphone_fault"] * 3


def test_reprocessing_and_the_report_have_the_combined_result(data_dir, tmp_path):
    output_of("reprocess", "--data", data_dir, "--into", tmp_path / "again", "--workers", 1)
    with Store(data_dir / "farfield.sqlite3") as live, Store(tmp_path / "again/farfield.sqlite3") as again:
        first, second = ([each.excess_db for each in stored(store, Excess, channel="all")] for store in (live, again))
    assert (len(first), second) == (6, pytest.approx(first, abs=0.02))
    output_of("report", "--data", data_dir, "--output", tmp_path / "report.html")
    assert "At microphone m0" in (tmp_path / "report.html").read_text()


def test_a_moved_or_recalibrated_member_counts_for_the_combination(data_dir, tmp_path):
    folder = shutil.copytree(data_dir, tmp_path / "data")
    for first in ({"full_scale_db": 120.2}, {"height_m": 4}):
        with simulating(station(**first), folder, seed=1) as run:
            run.run(5)
    with Store(folder / "farfield.sqlite3") as store:
        notes = " ".join(SetupHistory.load(store).pooling_notes("all", Span()))
    assert "change of geometry" in notes
    assert "120.2" in notes


def test_a_link_completes_the_combined_result(tmp_path):
    ends = link_end("source", **QUICK), link_end("receiver", microphones=members(), **QUICK)
    with linked(tmp_path, NOON_S - 30, *ends) as pair:
        pair.run(85)
        pair.talk()
        found_db = losses_db(stored(pair.receiver.store, Excess), 630)
    assert found_db.pop("all") == pytest.approx(energy_mean_db(list(found_db.values())), abs=0.1)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"microphones": members(1)}, "two or more"),
        ({"microphones": members(role="noise")}, "must be receivers"),
        ({"microphones": members(distance_m=250)}, "differ by 50.0 m"),
        ({"microphones": members(name="all")}, "another name"),
        ({"microphones": members(), "source": None, "power": None}, r"needs a \[source\]"),
    ],
)
def test_microphones_that_cannot_be_combined_are_refused(tables, message):
    with pytest.raises(ValueError, match=message):
        Config.model_validate(small_station().model_dump(exclude_none=True) | tables)


def test_the_command_combines_the_channels_of_a_recording_without_a_clipped_one(tmp_path):
    time_s = np.arange(6 * 6000)[:, None] / 6000
    samples = math.sqrt(2) * np.array([0.01, 0.03, 2]) * np.sin(2 * np.pi * 500 * time_s + [0, 2, 4]) * (time_s > 2)
    samples = np.clip(samples + np.random.default_rng(0).normal(0, 0.001, samples.shape), -1, 1)
    options = ["--full-scale-db", 100, "--frequencies", 500, "--background", "0:2", "--signal", "2:6", "--combine"]
    soundfile.write(tmp_path / "three.wav", samples, 6000)
    rows = list(map(json.loads, output_of("tones", tmp_path / "three.wav", *options, "--json").splitlines()))
    assert [row["channel"] for row in rows] == [1, 2, 3, "combined"]
    assert rows[3]["level_db"] == pytest.approx(100 + 10 * math.log10((0.01**2 + 0.03**2) / 2), abs=0.05)
    soundfile.write(tmp_path / "one.wav", samples[:, 0], 6000)
    with pytest.raises(StationError, match="only one channel"):
        output_of("tones", tmp_path / "one.wav", *options)
