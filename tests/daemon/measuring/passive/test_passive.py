"""Passive mode: its gates on made-up levels, and the whole station beside a simulated source."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from acquisition.simulated.faults import Fault, FaultKind
from daemon.config.schema import Config
from daemon.measuring.passive.window import WindowAnalysis
from daemon.records import Alert, Excess, Level, Loss, Prediction, ShotWeather
from daemon.simulation.simulation import simulating
from daemon.simulation.truth import TRUTH_FILE, Truth
from daemon.storage.store.store import Store
from dsp.levels.bands import NOMINAL_BANDS_HZ
from tests.support.commands import json_lines
from tests.support.stations import small_station, stored

EXAMPLE = Path(__file__).parents[4] / "examples" / "roadside.toml"
START_S = 1_780_293_600
CALM = {"temperature_c": 20, "relative_humidity_pct": 70, "pressure_hpa": 1013.25, "wind_speed_m_s": 2}
MAST = {"name": "mast", "model": "vaisala-wxt", "port": "mast", "height_m": 4, "azimuth_deg": 0, "rate_hz": 0.5}
THREE_OCTAVES = {"lowest_hz": 500, "highest_hz": 2000, "background_db": [[1000, 30]]}
LINE_DB = 10 * math.log10(math.hypot(134, 1.2) / math.hypot(23, 1.2))


def roadside(**changes):
    return small_station(EXAMPLE.read_text(), **changes)


def window(passive=None, weather=None, flags=None, path=None, **levels_db):
    """The bands and the loss at `field`. A level is that of each octave: one, or one for each 10 s."""
    config = roadside(passive=THREE_OCTAVES | (passive or {}), levels={"interval_s": 10}, path=path or {})
    levels = []
    for name, level_db in ({"kerb": 70, "field": 55, "house": 50, "workshop": 50} | levels_db).items():
        for index, each_db in enumerate(np.broadcast_to(level_db, 60).tolist()):
            fields = {"activity": "none", "clipped": False, "gap": False, "microphone_fault": False}
            thirds_db = (each_db - 10 * math.log10(3) if each_db > -math.inf else None,) * len(NOMINAL_BANDS_HZ)
            fields |= (flags or {}).get((name, index), {})
            if not math.isnan(each_db):
                levels.append(Level(time_s=10 * index, channel=name, duration_s=10, band_leq_db=thirds_db, **fields))
    air = ShotWeather(time_s=0, source="measured", **CALM | {"wind_height_m": 1.5} | (weather or {}))
    *bands, loss = (each for each in WindowAnalysis(config).results(levels, air) if each.channel == "field")
    return bands, loss


def added(*levels_db):
    return 10 * np.log10(sum(10 ** (np.asarray(each) / 10) for each in levels_db))


@pytest.mark.parametrize(
    ("path", "spreading_db"),
    [
        ({}, LINE_DB),
        ({"source_shape": "point"}, 2 * LINE_DB),
        (
            {"line_from_m": -100, "line_to_m": 100},
            LINE_DB + 10 * math.log10(math.atan(100 / 23) / math.atan(100 / 134)),
        ),
    ],
)
def test_the_loss_is_the_difference_less_the_spreading_and_the_background(path, spreading_db):
    bands, loss = window(path=path, kerb=added(70, 30), field=added(37, 30))
    assert [each.excess_db for each in bands] == pytest.approx([33 - spreading_db] * 3, abs=0.01)
    assert {(each.status, each.width, each.sound_power_db) for each in bands} == {("measured", "octave", None)}
    assert (loss.status, loss.loss_db) == ("measured", pytest.approx(33))


def test_absorption_is_taken_from_the_reference_on():
    bands, _ = window(path={"source_shape": "point"})
    assert bands[1].air_db == pytest.approx(4.98 * (134 - 23) / 1000, abs=0.005)  # ISO 9613-1, Table 1


@pytest.mark.parametrize("source_db", [0, 25, 30, 34])
def test_a_masked_band_gives_a_bound_that_holds(source_db):
    bands, loss = window(kerb=added(70, 30), field=added(source_db, 30))
    assert {each.status for each in (*bands, loss)} == {"below_noise"}
    assert 34 <= loss.loss_db <= 70 - source_db
    assert all(34 <= each.excess_db + LINE_DB <= 70 - source_db and each.level_db is None for each in bands)


def test_a_steady_noise_beyond_the_stated_background_is_noticed():
    source_db = np.repeat([70, 74, 68, 72, 66, 71, 75, 69, 70, 73], 6)
    assert window(kerb=source_db, field=added(source_db - 25, 30))[1].status == "measured"
    _, loss = window(kerb=source_db, field=added(source_db - 25, 55))
    assert loss.status == "below_noise"
    assert loss.loss_db < 25


def test_without_a_stated_background_only_lulls_show_that_the_source_is_heard():
    unstated, source_db = {"background_db": []}, np.tile([75, 40, 70], 20)
    bands, _ = window(unstated, kerb=added(source_db, 40), field=added(source_db - 22, 40))
    assert all(0.3 < abs(each.excess_db + LINE_DB - 22) <= each.uncertainty_db < 0.6 for each in bands)
    assert window(unstated, kerb=source_db, field=added(source_db - 22, 50))[1].status == "below_noise"
    assert window(unstated)[1].status == "weak_source"


@pytest.mark.parametrize(
    ("status", "case"),
    [
        ("rain", {"weather": {"rain_mm_h": 0.2}}),
        ("wind_noise", {"weather": {"wind_speed_m_s": 5.1}}),
        ("wind_unknown", {"weather": {"wind_speed_m_s": None}}),
        ("interference", {"workshop": 72.6}),
        ("disturbed", {"field": [55] * 59 + [75]}),
        ("weak_source", {"kerb": 45, "field": 45}),
        ("weak_source", {"kerb": 35, "field": 30}),
        ("weak_source", {"passive": {"least_reference_db": 80}}),
        ("clipped", {"flags": {("kerb", 7): {"clipped": True}}}),
        ("clipped", {"flags": {("field", 7): {"clipped": True}}}),
        ("calibration", {"flags": {("kerb", 7): {"activity": "calibrator"}}}),
        ("microphone_fault", {"flags": {("field", 59): {"microphone_fault": True}}}),
        ("microphone_fault", {"flags": {("kerb", 0): {"microphone_fault": True, "activity": "check"}}}),
        ("microphone_fault", {"field": 8}),
        ("microphone_fault", {"field": -math.inf}),
        ("microphone_fault", {"workshop": -5}),
        ("incomplete", {"field": [55] * 47 + [math.nan] * 13}),
        ("incomplete", {"kerb": math.nan}),
        ("incomplete", {"flags": {("kerb", index): {"gap": True} for index in range(13)}}),
    ],
)
def test_a_gated_window_is_kept_with_its_status_and_without_a_number(status, case):
    bands, loss = window(**case)
    assert [(each.status, each.excess_db, each.uncertainty_db) for each in bands] == [(status, None, None)] * 3
    assert (loss.status, loss.loss_db) == (status, None)
    assert loss.reason


@pytest.mark.parametrize(
    "case",
    [
        {"weather": {"wind_speed_m_s": 8, "wind_height_m": 10, "rain_mm_h": 0}},  # 4.8 m/s at the microphone
        {"weather": {"wind_speed_m_s": None}, "passive": {"needs_wind": False}},
        {"workshop": 72.4},
        {"house": -math.inf},
        {"kerb": [99] + [70] * 59, "flags": {("kerb", 0): {"activity": "check", "clipped": True}}},
        {"kerb": [90] * 10 + [70] * 50, "field": [math.nan] * 10 + [55] * 50},
    ],
)
def test_what_does_not_concern_a_pair_leaves_its_result_alone(case):
    _, loss = window(**case)
    assert (loss.status, loss.loss_db) == ("measured", pytest.approx(15, abs=0.02))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tables: tables.pop("passive"), r"need \[passive\]"),
        (lambda tables: tables["microphones"].pop(0), "roles are reference and receiver"),
        (lambda tables: tables["microphones"][0].pop("distance_m"), "reference microphone needs distance_m"),
        (lambda tables: tables["microphones"][1].update(distance_m=20), "farther from the source"),
        (lambda tables: tables["microphones"][3].pop("interference_loss_db"), "interference_loss_db together"),
        (lambda tables: tables["passive"].update(highest_hz=8000), "sample_rate_hz over 22440"),
        (lambda tables: tables["passive"].update(lowest_hz=5000), "at least one octave band"),
        (lambda tables: tables["passive"].update(interval_s=300), "at least weather.period_s"),
        (lambda tables: tables["passive"].update(background_db=[[0, 30]]), "from 10 up"),
        (lambda tables: tables.update(levels={"interval_s": 60}), "at most 10 in passive mode"),
    ],
)
def test_a_config_that_cannot_work_is_refused(change, message):
    tables = tomllib.loads(EXAMPLE.read_text())
    change(tables)
    with pytest.raises(ValidationError, match=message):
        Config.model_validate(tables)


def quick(period_s, passive=None, **changes):
    return roadside(
        audio={"sample_rate_hz": 6000},
        passive={"highest_hz": 2000, "background_db": [[63, 27], [250, 22], [2000, 22]]} | (passive or {}),
        charge_injection={"frequencies_hz": [2000]},
        weather={"period_s": period_s, "instruments": [MAST]},
        **{"prediction": {"models": ["iso9613"]}} | changes,
    )


@pytest.mark.parametrize(
    ("shape", "bands", "within_db"), [("line", "octave", 0.7), ("point", "third-octave", 0.5)], ids=["road", "quarry"]
)
def test_the_station_recovers_the_simulated_loss_across_a_restart_and_its_own_check(tmp_path, shape, bands, within_db):
    config = quick(300, {"bands": bands}, path={"source_shape": shape})
    for start_s, duration_s in ((START_S - 5, 25), (None, 285)):
        with simulating(config, tmp_path, seed=1, start_s=start_s) as simulation:
            simulation.run(duration_s)
    with Store(simulation.store.path) as store, Store(tmp_path / TRUTH_FILE) as truth:
        true_db = {(each.channel, each.frequency_hz): each.excess_db for each in truth.at(Truth, START_S)}
        measured, predictions = store.at(Excess, START_S), store.at(Prediction, START_S)
        assert all(285 < each.duration_s < 296 for each in store.at(Loss, START_S))
    assert len(measured) == len(predictions) == len(true_db) > 10
    assert max(true_db.values()) > 2
    assert [each for each in measured if each.status != "measured"] == []
    for band, prediction in zip(measured, predictions, strict=True):
        assert band.excess_db == pytest.approx(true_db[band.channel, band.frequency_hz], abs=within_db)
        assert prediction.residual_db == pytest.approx(band.excess_db - prediction.excess_db)
        assert prediction.air_db == pytest.approx(band.air_db, abs=0.01)


def test_faults_in_the_field_close_the_gates(tmp_path):
    faults = [
        (FaultKind.SOURCE_DEAD, None, "weak_source"),
        (FaultKind.CALIBRATOR, "field", "calibration"),
        (FaultKind.MICROPHONE_DEAD, "field", "microphone_fault"),
        (FaultKind.OVERLOAD, "kerb", "clipped"),
        (FaultKind.AUDIO_STALL, None, "incomplete"),
    ]
    config = quick(20, {"interval_s": 1200, "least_coverage_pct": 50}, path={"source_shape": "point"})
    with simulating(config, tmp_path, seed=1, start_s=START_S - 60) as simulation:
        for index, (kind, target, _) in enumerate(faults):
            simulation.faults.scheduled.append(Fault(kind, target, -9, 25).delayed(START_S + 1200 * index))
        simulation.run(1200 * len(faults) + 90)
        statuses = [each.status for each in stored(simulation.store, Loss, channel="field")]
        alerts = [(each.subject, each.state) for each in stored(simulation.store, Alert, alert="spoiled")]
    assert statuses == [*(status for *_, status in faults), "measured"]
    assert alerts == [("field", "raised"), ("field", "cleared")]


def test_the_example_simulates_and_exports_its_truth(tmp_path):
    config = tmp_path / "roadside.toml"
    config.write_text(EXAMPLE.read_text().replace("period_s = 600", "period_s = 100"))
    (summary,) = json_lines("simulate", config, "--hours", 0.03, "--models", "cnossos", "--data", tmp_path)
    assert summary["windows"] == 2
    assert (summary["bands_measured"], summary["bands_gated"]) == (14, 14)  # The first began before the station did.
    assert len(json_lines("export", "truth", "--data", tmp_path)) == 28
