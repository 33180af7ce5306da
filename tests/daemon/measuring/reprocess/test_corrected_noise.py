"""Corrected noise levels equal those that the same microphone gives with the right calibration."""

import json
import shutil
import threading
import tomllib
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pytest

from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.measuring.reprocess.run import Request, reprocess
from daemon.records import Day, Excess, Level, Loss, Rollup
from daemon.simulation.hardware import install_hardware
from daemon.simulation.simulation import simulating
from daemon.storage.store.columns import Span
from daemon.storage.store.store import STORE_FILE, Store
from tests.support.scenarios import output_of
from tests.support.setups import MONITOR, NOON_S, as_released, config_of, execute, run
from tests.support.stations import stored

MORNING_S = NOON_S - 3 * 3600  # A day ends here, and so does every kind of roll-up.
RIGHT = MONITOR.replace("120", "120, correction = [[100, 3], [1000, 0], [2500, -2]]")
TOO_LOUD = RIGHT.replace("= 120", "= 124.5")
UNCORRECTED = MONITOR.replace("120", "118")


def measured(folder, first, second):
    """The same sound and hardware each time. The station is restarted in the middle of a minute."""
    folder.mkdir()
    install_hardware(config_of(RIGHT), folder)
    run(folder, first, 40, MORNING_S - 70, all_audio=True)
    run(folder, second, 40, all_audio=True)
    return folder


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    return measured(tmp_path_factory.mktemp("right") / "data", RIGHT, RIGHT)


@pytest.fixture(scope="module")
def twice_wrong(tmp_path_factory):
    return measured(tmp_path_factory.mktemp("wrong") / "data", TOO_LOUD, UNCORRECTED)


def corrected(folder, into, *options):
    (config := into.with_suffix(".toml")).write_text(RIGHT)
    return json.loads(output_of("reprocess", config, "--data", folder, "--into", into, "--json", *options))


def records(folder, kind, **equal):
    with Store(folder / STORE_FILE) as store:
        return stored(store, kind, **equal)


def assert_same(folder, other, kinds, within_db=0.02, **equal):
    """Bands, the history of LAF and percentiles are rounded to 0.1 dB, here and in the expected values."""
    for kind in kinds:
        pairs = list(zip(records(folder, kind, **equal), records(other, kind, **equal), strict=True))
        assert pairs
        for new, expected in pairs:
            for name, value in vars(expected).items():
                within = 0.11 if isinstance(value, tuple) or name[2].isdigit() else within_db
                assert getattr(new, name) == (pytest.approx(value, abs=within) if name.endswith("_db") else value), name


def test_a_wrong_sensitivity_is_corrected_exactly_even_without_the_levels(right, tmp_path):
    wrong = measured(tmp_path / "data", TOO_LOUD, TOO_LOUD)
    execute(wrong, "DELETE FROM levels")
    summary = corrected(wrong, tmp_path / "new")
    assert summary["noise"]["days"] == {"corrected": 1, "approximate": 0, "unchanged": 0, "left_out": 0}
    assert summary["corrected_spans"][0]["correction"] == "microphones[fence].full_scale_db from 124.5 to 120"
    assert_same(tmp_path / "new", right, [Rollup, Day], 1e-6)


def test_two_wrong_calibrations_within_one_minute_are_each_corrected(right, twice_wrong, tmp_path):
    summary = corrected(twice_wrong, tmp_path / "new")
    assert summary["noise"]["rollups"] == {"corrected": 4, "approximate": 0, "unchanged": 0, "left_out": 0}
    assert {each["time"] for each in summary["setup_changes"]} == {"2026-06-01T06:59:30Z"}
    assert_same(tmp_path / "new", right, [Level, Rollup, Day])


def test_without_the_levels_it_says_what_is_approximate_or_left_out(right, twice_wrong, tmp_path, capsys):
    execute(wrong := shutil.copytree(twice_wrong, tmp_path / "data"), "DELETE FROM levels")
    summary = corrected(wrong, tmp_path / "new")
    assert summary["noise"]["rollups"] == {"corrected": 1, "approximate": 2, "unchanged": 0, "left_out": 1}
    assert "1 rollups are left out, because they hold two calibrations" in capsys.readouterr().err
    minute, (hour,) = records(right, Rollup, period="1min")[0], records(tmp_path / "new", Rollup, period="1h")
    assert (hour.laeq_db, hour.coverage_pct, hour.la90_db) == pytest.approx((minute.laeq_db, 100 * 10 / 3600, None))


def test_a_stopped_run_continues_and_refuses_another_calibration(right, twice_wrong, tmp_path):
    stop, request = threading.Event(), Request(twice_wrong, tmp_path / "new", Span(), twice_wrong, config_of(RIGHT))
    assert not reprocess(request, nullcontext(), stop, lambda tally: tally.noise and stop.set()).noise_is_done
    with pytest.raises(StationError, match="another calibration"):
        reprocess(replace(request, config=config_of(TOO_LOUD)), nullcontext(), threading.Event(), lambda _: None)
    assert list(corrected(twice_wrong, tmp_path / "new")["noise"]) == ["days", "levels"]
    assert_same(tmp_path / "new", right, [Level, Rollup, Day])


def test_a_roll_up_that_two_runs_share_gets_the_corrections_of_both(right, twice_wrong, tmp_path):
    for option in ("--to", "--from"):
        corrected(twice_wrong, tmp_path / "new", option, "2026-06-01T06:59:10Z")
    assert_same(tmp_path / "new", right, [Level, Rollup, Day])


def test_levels_whose_calibration_was_never_stored_are_left_out(twice_wrong, tmp_path):
    as_released(old := shutil.copytree(twice_wrong, tmp_path / "data"))
    with pytest.raises(StationError, match="calibration of that time is not known"):
        corrected(old, tmp_path / "new")
    assert records(tmp_path / "new", Level) == []


def roadside(reference_db=0.0, receiver_db=0.0):
    tables = tomllib.loads((Path(__file__).parents[4] / "examples" / "roadside.toml").read_text())
    reference, receiver = tables["microphones"] = tables["microphones"][:2]
    reference["full_scale_db"] += reference_db
    receiver["full_scale_db"] += receiver_db
    tables |= {"weather": {"period_s": 20}, "prediction": {"models": []}, "archive": {"background_s": 0}}
    tables["audio"]["sample_rate_hz"], tables["passive"]["highest_hz"] = 6000, 2000
    # The stated background is what the receiver reads, so it has the receiver's error.
    tables["passive"]["background_db"] = [[63, 27 + receiver_db], [250, 22 + receiver_db]]
    del tables["charge_injection"]
    return Config.model_validate(tables)


def test_the_losses_of_passive_mode_are_corrected(tmp_path):
    for name, config in (("right", roadside()), ("wrong", roadside(2, -1))):
        (tmp_path / name).mkdir()
        install_hardware(roadside(), tmp_path / name)
        with simulating(config, tmp_path / name, seed=1, start_s=NOON_S + 58) as simulation:
            simulation.run(26)
    request = Request(tmp_path / "wrong", tmp_path / "new", Span(), tmp_path / "wrong", roadside())
    reprocess(request, nullcontext(), threading.Event(), lambda _: None)
    assert_same(tmp_path / "new", tmp_path / "right", [Excess, Loss], status="measured")


def test_a_window_with_levels_of_two_calibrations_gives_no_result(tmp_path):
    for config, start_s in ((roadside(), NOON_S + 58), (roadside(2), None)):
        with simulating(config, tmp_path, seed=1, start_s=start_s) as simulation:
            simulation.run(13)
    assert [each.status for each in records(tmp_path, Loss, time_s=NOON_S + 60)] == ["incomplete"]
