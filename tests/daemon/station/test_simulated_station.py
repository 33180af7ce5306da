"""The real services on simulated devices, with faults switched on."""

import sqlite3

import numpy as np
import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.records import Alert, Check, Excess, Gap, Level, Prediction, Transmission, Weather
from daemon.simulation.simulation import simulating
from daemon.simulation.truth import Truth
from daemon.storage.store import committer
from daemon.storage.store.store import Store
from propagation.models import iso9613
from tests.support.commands import farfield
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000  # Monday 2026-06-01 at 13:00 in Helsinki: windy, and no quiet hour
SLOTS_S = [NOON_S + 300 * index for index in range(4)]
START_S = NOON_S - 150


def run(folder, *faults, slots=3, config=None, start_s=START_S):
    with simulating(config or small_station(), folder, seed=1, start_s=start_s) as simulation:
        simulation.faults.scheduled += faults
        simulation.run(300 * slots)
    return Store(folder / "farfield.sqlite3")


def in_second_slot(kind, target=None):
    return Fault(kind, target, SLOTS_S[1] - 100, SLOTS_S[1] + 100)


def statuses(store, slot, **equal):
    return {tone.status for tone in stored(store, Excess, time_s=SLOTS_S[slot], **equal)}


def alerts(store):
    return [(alert.alert, alert.subject, alert.state) for alert in stored(store, Alert)]


def worst_error_db(store):
    with Store(store.path.with_name("truth.sqlite3")) as truths:
        truth = {(each.time_s, each.channel, each.frequency_hz): each.excess_db for each in stored(truths, Truth)}
    measured = stored(store, Excess, status="measured")
    return max(abs(tone.excess_db - truth[tone.time_s, tone.channel, tone.frequency_hz]) for tone in measured)


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return run(tmp_path_factory.mktemp("healthy"))


def test_a_healthy_station_measures_every_tone_and_raises_nothing(healthy):
    assert [tone.status for tone in stored(healthy, Excess)] == ["measured"] * 3 * 2 * 3
    assert worst_error_db(healthy) < 0.1
    assert alerts(healthy) == []
    assert [check.status for check in stored(healthy, Check, check="source")] == ["baseline", "passed", "passed"]


def test_each_measurement_has_a_prediction_from_the_live_weather(healthy):
    mast = stored(healthy, Weather, instrument="mast")[0]
    for measured, predicted in zip(stored(healthy, Excess), stored(healthy, Prediction), strict=True):
        assert predicted.residual_db == pytest.approx(measured.excess_db - predicted.excess_db)
        assert (predicted.air_db, predicted.weather_source) == (measured.air_db, "measured")
        assert predicted.temperature_c == pytest.approx(mast.temperature_c, abs=0.5)


def test_two_instruments_mounted_differently_give_the_true_wind(tmp_path):
    with simulating(small_station(weather={"period_s": 600}), tmp_path, seed=4, start_s=NOON_S) as simulation:
        simulation.run(601)
        true = simulation.world.atmosphere.at(NOON_S + 300)
        periods = stored(simulation.store, Weather, time_s=NOON_S)
    assert [(each.samples, each.duration_s, each.coverage_pct) for each in periods] == [(600, 600, 100), (60, 600, 100)]
    for means in periods:
        assert means.wind_speed_m_s == pytest.approx(true.wind_speed_m_s, rel=0.05)
        assert means.wind_direction_deg == pytest.approx(true.wind_direction_deg, abs=3)
        assert means.wind_along_path_m_s == pytest.approx(true.wind_toward_m_s(157), abs=0.4)


def test_every_second_in_which_the_station_is_heard_is_flagged(healthy):
    for channel in ("far", "monitor"):
        levels = [level for level in stored(healthy, Level, channel=channel) if not level.gap]
        assert max(level.laeq_db for level in levels if level.activity == "none") < 40
        for activity in ("check", "shot"):
            assert max(level.laeq_db for level in levels if level.activity == activity) > 45
        assert all(level.time_s % 1 == 0 and level.duration_s == 1 for level in levels)


def test_levels_and_gaps_account_for_all_of_the_time(healthy):
    spans = sorted(
        (each.time_s, each.time_s + each.duration_s)
        for each in stored(healthy, Level, channel="far") + stored(healthy, Gap, source="audio")
    )
    starts_s, ends_s = np.array(spans).T
    assert np.abs(starts_s[1:] - ends_s[:-1]).max() < 0.001


@pytest.mark.parametrize("kind", [FaultKind.MICROPHONE_DEAD, FaultKind.MICROPHONE_WEAK])
def test_a_failed_microphone_marks_its_own_results_and_raises_one_alert(tmp_path, kind):
    store = run(tmp_path, in_second_slot(kind, "far"))
    assert {(each.status, each.excess_db) for each in stored(store, Excess, time_s=SLOTS_S[1], channel="far")} == {
        ("microphone_fault", None)
    }
    assert statuses(store, 1, channel="near") == statuses(store, 2) == {"measured"}
    assert alerts(store) == [("charge_injection", "far", "raised"), ("charge_injection", "far", "cleared")]
    assert {level.channel for level in stored(store, Level, microphone_fault=True)} == {"far"}
    assert {each.residual_db for each in stored(store, Prediction, measurement_status="microphone_fault")} == {None}


def test_a_microphone_that_is_dead_from_the_start_gives_no_baseline(tmp_path):
    store = run(tmp_path, Fault(FaultKind.MICROPHONE_DEAD, "far", until_s=SLOTS_S[1] - 100))
    assert [check.status for check in stored(store, Check, channel="far", frequency_hz=1000)] == [
        "failed",
        "baseline",
        "passed",
    ]


def test_baselines_and_alerts_outlive_a_restart_until_the_operator_accepts_the_change(tmp_path):
    weak = Fault(FaultKind.MICROPHONE_WEAK, "far")
    run(tmp_path, slots=1)
    run(tmp_path, weak, slots=1, start_s=None)
    run(tmp_path, weak, slots=1, start_s=None)
    assert farfield("rebaseline", "--data", tmp_path, "--channel", "far").returncode == 0
    store = run(tmp_path, weak, slots=1, start_s=None)
    checks = stored(store, Check, channel="far", frequency_hz=1000)
    assert [check.status for check in checks] == ["baseline", "failed", "failed", "baseline"]
    assert checks[1].deviation_db == pytest.approx(-3, abs=0.05)
    assert stored(store, Check, channel="near")[-1].status == "passed"
    told = [("charge_injection", "raised"), ("charge_injection", "cleared"), ("calibration", "raised")]
    assert [(alert, state) for alert, _, state in alerts(store)] == told


@pytest.mark.parametrize(
    ("fault", "alert"),
    [
        (in_second_slot(FaultKind.SOURCE_DEAD), "source"),
        (in_second_slot(FaultKind.MICROPHONE_DEAD, "monitor"), "charge_injection"),
    ],
)
def test_a_source_that_cannot_be_verified_plays_the_lowest_step_and_marks_every_result(tmp_path, fault, alert):
    store = run(tmp_path, fault)
    assert [shot.power_step_db for shot in stored(store, Transmission)] == [18, 0, 18]
    assert statuses(store, 1) == {"source_fault"}
    assert alerts(store) == [(alert, "monitor", "raised"), (alert, "monitor", "cleared")]


def test_a_source_that_is_too_loud_is_not_played(tmp_path):
    store = run(tmp_path, in_second_slot(FaultKind.SOURCE_LOUD))
    (shot,) = stored(store, Transmission, time_s=SLOTS_S[1])
    assert (shot.status, shot.power_step_db, statuses(store, 1)) == ("aborted", None, set())
    assert "too loud (+6.0 dB" in shot.reason
    assert not [level for level in stored(store, Level, activity="shot") if SLOTS_S[1] < level.time_s < SLOTS_S[2]]


def test_the_sources_drift_is_not_taken_for_loss(tmp_path):
    store = run(tmp_path, in_second_slot(FaultKind.SOURCE_DRIFT))
    powers_db = [tone.sound_power_db for tone in stored(store, Excess, channel="far", frequency_hz=630)]
    assert powers_db == pytest.approx([118, 116, 118], abs=0.05)
    assert worst_error_db(store) < 0.1


def test_a_dead_woofer_marks_only_its_tone(tmp_path):
    store = run(tmp_path, in_second_slot(FaultKind.WOOFER_DEAD))
    assert statuses(store, 1, frequency_hz=80) == {"source_fault"}
    assert statuses(store, 1, frequency_hz=200) == {"measured"}
    assert "80 Hz" in stored(store, Alert)[0].message


def test_a_stuck_relay_fails_every_microphone(tmp_path):
    assert statuses(run(tmp_path, in_second_slot(FaultKind.SWITCH_STUCK), slots=2), 1) == {"microphone_fault"}


def test_clipping_is_flagged_and_is_not_taken_for_a_broken_microphone(tmp_path):
    store = run(tmp_path, in_second_slot(FaultKind.OVERLOAD, "far"), slots=2)
    assert (statuses(store, 1, channel="far"), statuses(store, 1, channel="near")) == ({"clipped"}, {"measured"})
    assert {level.channel for level in stored(store, Level, clipped=True)} == {"far"}
    assert alerts(store) == []


def test_hum_disturbs_the_tone_on_it(tmp_path):
    quiet = small_station(power={"ceiling_db": 0})
    store = run(tmp_path, in_second_slot(FaultKind.HUM, "far"), slots=2, config=quiet)
    assert [tone.status for tone in stored(store, Excess, time_s=SLOTS_S[1], channel="far")] == [
        "measured",
        "disturbed",
        "measured",
    ]


def test_a_tone_below_the_noise_is_kept_with_a_lower_bound(tmp_path):
    tones = [{"frequency_hz": 200, "sound_power_db": 95}, {"frequency_hz": 630, "sound_power_db": 20}]
    microphones = [{"name": "far", "input": 1, "full_scale_db": 120}]
    store = run(tmp_path, config=small_station(source={"tones": tones}, microphones=microphones))
    with Store(tmp_path / "truth.sqlite3") as truths:
        pairs = zip(stored(store, Excess, frequency_hz=630), stored(truths, Truth, frequency_hz=630), strict=True)
        for weak, true in pairs:
            assert (weak.status, weak.level_db) == ("below_noise", None)
            assert true.excess_db - 60 < weak.excess_db < true.excess_db
    assert {each.residual_db for each in stored(store, Prediction, frequency_hz=630)} == {None}


@pytest.mark.parametrize("kind", [FaultKind.WEATHER_SILENT, FaultKind.WEATHER_GARBAGE])
def test_stale_weather_means_the_lowest_step_and_no_prediction(tmp_path, kind):
    store = run(tmp_path, Fault(kind, None, SLOTS_S[1] - 40, SLOTS_S[1] + 100))
    assert [shot.power_step_db for shot in stored(store, Transmission)] == [18, 0, 18]
    assert statuses(store, 1) == {"measured"}
    assert {(each.weather_source, each.excess_db) for each in stored(store, Prediction, time_s=SLOTS_S[1])} == {
        ("missing", None)
    }
    assert [state for _, subject, state in alerts(store) if subject == "sonic"] == ["raised", "cleared"]
    assert stored(store, Gap, source="weather:sonic")[0].duration_s == pytest.approx(140, abs=2)


def test_the_second_instrument_and_assumed_values_stand_in(tmp_path):
    assuming = small_station(prediction={"assumed_temperature_c": 5, "assumed_relative_humidity_pct": 60})
    faults = in_second_slot(FaultKind.WEATHER_SILENT, "sonic"), Fault(FaultKind.WEATHER_SILENT, "mast", SLOTS_S[2] - 99)
    store = run(tmp_path, *faults, config=assuming)
    assert [shot.power_step_db for shot in stored(store, Transmission)] == [18, 18, 18]
    last = stored(store, Prediction)[-1]
    assert (last.weather_source, last.temperature_c, last.relative_humidity_pct) == ("partly_assumed", 5, 60)


@pytest.mark.parametrize(("kind", "cause"), [(FaultKind.AUDIO_OVERFLOW, "overflow"), (FaultKind.AUDIO_STALL, "opened")])
def test_a_shot_with_a_hole_in_its_audio_is_never_a_measurement(tmp_path, kind, cause):
    store = run(tmp_path, Fault(kind, None, SLOTS_S[1] + 20, SLOTS_S[1] + 21))
    assert [shot.status for shot in stored(store, Transmission)] == ["sent", "aborted", "sent"]
    assert statuses(store, 1) == set()
    (gap,) = stored(store, Gap, cause=cause)
    assert (gap.time_s, gap.duration_s) == pytest.approx((SLOTS_S[1] + 20, 1), abs=0.5)
    assert [
        level.time_s for level in stored(store, Level, channel="far", gap=True) if abs(level.time_s - gap.time_s) < 2
    ]


def test_a_crashing_model_costs_the_prediction_only(tmp_path, monkeypatch):
    monkeypatch.setattr(iso9613, "predict", lambda *_: 1 / 0)
    store = run(tmp_path, slots=1)
    assert (statuses(store, 0), {each.excess_db for each in stored(store, Prediction)}) == ({"measured"}, {None})
    assert "division by zero" in stored(store, Alert, alert="model")[0].message


@pytest.mark.parametrize("room", [30_000, 20])
def test_a_store_that_is_full_for_a_while_loses_nothing_silently(tmp_path, monkeypatch, room):
    monkeypatch.setattr(committer, "MOST_STAGED_LEVELS", room)
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 20) as simulation:
        simulation.run(2, all_audio=True)
        with sqlite3.connect(simulation.store.path) as other:
            other.execute("CREATE TRIGGER full BEFORE INSERT ON levels BEGIN SELECT RAISE(ABORT, 'disk is full'); END")
        simulation.run(30, all_audio=True)
        with other:
            other.execute("DROP TRIGGER full")
        simulation.run(10, all_audio=True)
        store = simulation.store
        lost_s = sum(gap.duration_s for gap in stored(store, Gap, cause="store"))
        assert (lost_s > 0) == (room == 20)
        assert len(stored(store, Level, channel="far")) + lost_s == 42
        assert alerts(store) == [("store", "station", "raised"), ("store", "station", "cleared")]
        assert stored(store, Transmission)[0].reason == "the store cannot be written"


def test_a_station_without_a_source_is_a_noise_monitor_that_checks_itself(tmp_path):
    store = run(tmp_path, config=small_station(source=None, power=None, path=None), slots=2)
    assert [check.status for check in stored(store, Check, channel="far", frequency_hz=1000)] == ["baseline", "passed"]
    assert stored(store, Level)
    assert stored(store, Transmission) == stored(store, Alert) == []
