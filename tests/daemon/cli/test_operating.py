"""`calibrate`, `status` and `mute` beside a running station."""

import signal

import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.records import Alert, Calibration, Check, Level, Rollup, Transmission
from daemon.simulation.hardware import Deviations
from daemon.simulation.simulation import simulating
from daemon.storage.store.folder import locked
from tests.support.commands import error_of, farfield, json_lines, started
from tests.support.servers import wait_for
from tests.support.stations import SMALL_STATION, small_station, stored

NOON_S = 1_780_308_000


def test_calibrate_silences_the_source_reads_each_microphone_and_warns_of_drift(tmp_path):
    log, data = tmp_path / "log", tmp_path / "data"
    with simulating(small_station(), data, seed=1, start_s=NOON_S - 70) as simulation:
        simulation.faults.scheduled += [
            Fault(FaultKind.CALIBRATOR, "near", NOON_S + 10, NOON_S + 20),
            Fault(FaultKind.CALIBRATOR, "far", NOON_S + 30, NOON_S + 50),
            Fault(FaultKind.MICROPHONE_WEAK, "far"),
        ]
        simulation.run(10, all_audio=True)
        assert "did you mean" in error_of("calibrate", "--data", data, "--channel", "naer").lower()
        assert "give --level-db" in error_of("calibrate", "--data", data)
        chosen = "--channel", "near", "--channel", "far", "--level-db", 94
        with started("calibrate", "--data", data, *chosen, log=log) as command:
            wait_for((data / "calibrator-level").exists, "the session")
            command.send_signal(signal.SIGSTOP)  # Or it would end at a simulated time that depends on the machine.
            simulation.run(100, all_audio=True)
            command.send_signal(signal.SIGCONT)
            assert command.wait(30) == 1
        simulation.run(80, all_audio=True)
        store = simulation.store
        near, far = stored(store, Calibration)
        assert [shot.reason for shot in stored(store, Transmission)] == ["a calibrator is in use"]
        assert {level.activity for level in store.between(Level, NOON_S - 59, NOON_S + 39)} == {"calibrator"}
        assert max(each.lafmax_db or 0 for each in stored(store, Rollup)) < 60
        assert [(each.alert, each.subject) for each in stored(store, Alert)] == [("calibration", "far")]
    assert (near.status, near.nominal_db, near.level_db) == ("passed", 94, pytest.approx(94, abs=0.03))
    assert (far.status, far.full_scale_db) == ("drifted", pytest.approx(126 + 3, abs=0.03))
    assert "DRIFTED: if the calibrator sits well, set full_scale_db = 129.0" in log.read_text()
    assert "no station is running" in error_of("calibrate", "--data", data)


@pytest.mark.parametrize("too_sensitive_db", [20, 12])
def test_the_calibrators_level_is_never_guessed(tmp_path, too_sensitive_db):
    """The calibrator gives 94 dB. It reads like one of 114 dB, or nearer to that than to 94."""
    deviations = Deviations(sensitivities_db={"near": too_sensitive_db})
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S + 100, deviations=deviations) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CALIBRATOR, "near"))
        with locked(tmp_path / "calibrating", ""):
            simulation.run(10, all_audio=True)
        simulation.run(1, all_audio=True)
        with locked(tmp_path / "calibrating", ""):
            (tmp_path / "calibrator-level").write_text("94")
            simulation.run(10, all_audio=True)
        unknown, stated = stored(simulation.store, Calibration)
    assert (unknown.status, unknown.nominal_db, unknown.full_scale_db) == ("unknown_level", None, None)
    assert (stated.status, stated.full_scale_db) == ("drifted", pytest.approx(120 - too_sensitive_db, abs=0.03))


def test_a_calibrator_of_the_configured_level_is_read_unasked_and_the_history_shows_the_drift(tmp_path):
    config, deviations = small_station(calibration={"level_db": 114}), Deviations(calibrator_db=114)
    with simulating(config, tmp_path, seed=1, start_s=NOON_S + 100, deviations=deviations) as simulation:
        simulation.faults.scheduled += [
            Fault(FaultKind.CALIBRATOR, "near", NOON_S + 100, NOON_S + 110),
            Fault(FaultKind.CALIBRATOR, "near", NOON_S + 115),
            Fault(FaultKind.MICROPHONE_WEAK, "near", NOON_S + 112),
        ]
        simulation.run(30, all_audio=True)
        first, second = stored(simulation.store, Calibration)
    assert (first.nominal_db, first.status, first.drift_db) == (114, "passed", None)
    assert (second.nominal_db, second.drift_db) == (114, pytest.approx(-3, abs=0.03))


def test_a_calibrator_that_clips_gives_no_reading(tmp_path):
    config, deviations = small_station(calibration={"level_db": 117.5}), Deviations(calibrator_db=117.5)
    with simulating(config, tmp_path, seed=1, start_s=NOON_S + 100, deviations=deviations) as simulation:
        simulation.faults.scheduled += [Fault(FaultKind.CALIBRATOR, "near"), Fault(FaultKind.CALIBRATOR, "far")]
        simulation.run(10, all_audio=True)
        assert [each.channel for each in stored(simulation.store, Calibration)] == ["far"]


def test_charge_injection_keeps_a_trend_at_each_frequency_across_restarts(tmp_path):
    config = small_station(source=None, power=None, path=None, charge_injection={"tolerance_db": 4})
    for start_s in (NOON_S - 10, None, None):
        with simulating(config, tmp_path, seed=1, start_s=start_s) as simulation:
            simulation.faults.scheduled.append(Fault(FaultKind.MICROPHONE_WEAK, "far", NOON_S + 100))
            simulation.run(300)
            checks = stored(simulation.store, Check, channel="far")
    for frequency_hz in (220, 1000, 2000):
        trends_db = [check.trend_db for check in checks if check.frequency_hz == frequency_hz]
        assert trends_db == pytest.approx([0, -3 / 4, -3 * (1 - 0.75**2)], abs=0.02)


def test_status_and_mute_take_the_config_or_the_folder(tmp_path):
    config = tmp_path / "station.toml"
    config.write_text(SMALL_STATION)
    with simulating(small_station(), tmp_path / "data", seed=1, start_s=NOON_S - 20) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.MICROPHONE_DEAD, "far"))
        simulation.run(100)
        assert farfield("mute", config).returncode == 0
        (state,) = json_lines("status", config)
    assert (state["running"], state["muted"], state["last_slot_status"]) == (True, True, "sent")
    assert [(alert["alert"], alert["subject"]) for alert in state["alerts"]] == [("charge_injection", "far")]
    text = farfield("status", "--data", tmp_path / "data").stdout
    assert all(words in text for words in ("NOT running", "muted", "Microphone far failed", "small (simulated)"))
    assert "CONFIG or --data" in error_of("status")


def test_a_new_station_can_start_muted_but_a_mistyped_folder_is_refused(tmp_path):
    (tmp_path / "station.toml").write_text(SMALL_STATION)
    assert "holds no farfield.sqlite3" in error_of("mute", "--data", tmp_path / "data")
    assert "No station has run" in farfield("mute", tmp_path / "station.toml").stdout
    with simulating(small_station(), tmp_path / "data", seed=1, start_s=NOON_S - 20) as simulation:
        simulation.run(30)
        assert simulation.store.last(Transmission).reason == "muted"
