"""Levels and tones of samples and files."""

import json

import farfield
import numpy as np
import pandas as pd
import pytest
import soundfile

RATE_HZ = 8000
TIME_S = np.arange(4 * RATE_HZ) / RATE_HZ
TONE = 0.1 * np.sin(2 * np.pi * 1000 * TIME_S)
TONE_DB = 96.99  # 120 + 20 lg(0.1/√2)
CALIBRATED = {"sample_rate_hz": RATE_HZ, "full_scale_db": 120}
SPANS = {"frequencies_hz": [1000], "background_s": (0, 2), "signal_s": (2, 4)}
SHOT = TONE * (TIME_S >= 2) + np.random.default_rng(1).normal(scale=1e-3, size=len(TONE))


def test_samples_and_their_file_agree_with_a_type_approved_meter(reference_data):
    file = reference_data / "meter" / "xl2_pink_94db.wav"
    meter = json.loads(file.with_name("xl2_results.json").read_text())[file.name]
    samples, rate_hz = soundfile.read(file)
    table = farfield.levels(samples, sample_rate_hz=rate_hz, full_scale_db=meter["full_scale_peak_db"])
    assert table.equals(farfield.levels(file, full_scale_db=meter["full_scale_peak_db"]))
    assert table["laeq_db"].item() == pytest.approx(meter["broadband"]["LAeq"], abs=0.15)
    assert list(table.filter(like="hz_db").iloc[0]) == pytest.approx(meter["third_octave"]["LZeq"][-31:], abs=0.5)


@pytest.mark.parametrize(
    "form",
    [list, np.float32, pd.Series, pd.DataFrame, lambda x: x.astype(">f8"), lambda x: np.repeat(x, 2)[::2]],
    ids=["list", "float32", "Series", "DataFrame", "big-endian", "strided"],
)
def test_every_usual_form_of_samples_gives_the_same_level(form):
    table = farfield.levels(form(TONE), sample_rate_hz=np.float64(RATE_HZ), full_scale_db=np.array(120))
    assert (table["laeq_db"].item(), table["leq_1000hz_db"].item()) == pytest.approx((TONE_DB, TONE_DB), abs=0.05)


def test_each_channel_has_its_own_calibration_and_flags():
    samples = np.column_stack([TONE, TONE, 0 * TONE, 20 * TONE])
    options = {"sample_rate_hz": RATE_HZ, "interval_s": 3, "octaves": True, "correction_db": {500: 1, 2000: 3}}
    table = farfield.levels(samples, full_scale_db=[120, 100, 120, 120], **options)
    assert list(table["duration_s"]) == [3] * 4 + [1] * 4
    last = table[4:]
    assert list(last["leq_1000hz_db"][:3]) == pytest.approx([TONE_DB + 2, TONE_DB - 18, np.nan], abs=0.05, nan_ok=True)
    assert list(last["clipped"]) == [False, False, False, True]
    assert "leq_800hz_db" not in table


def test_the_docstrings_recipe_for_pascals_is_right():
    one_pascal = np.sqrt(2) * np.sin(2 * np.pi * 1000 * TIME_S)
    row = farfield.levels(one_pascal / 200, sample_rate_hz=RATE_HZ, full_scale_db=140).iloc[0]
    assert (row["lzeq_db"], row["clipped"]) == (pytest.approx(93.98, abs=0.02), False)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300, np.ma.masked], ids=str)
def test_a_bad_sample_costs_its_second_and_is_never_a_measured_tone_of_the_wrong_level(bad):
    samples, shot = np.ma.array(TONE, copy=True), np.ma.array(SHOT, copy=True)
    samples[20_000] = shot[20_000] = bad
    row = farfield.levels(samples, **CALIBRATED).iloc[0]
    assert (row["coverage_pct"], row["laeq_db"]) == pytest.approx((75, TONE_DB), abs=0.05)
    tone = farfield.tones(shot, **CALIBRATED, **SPANS).iloc[0]
    assert tone["status"] != "measured" or tone["level_db"] == pytest.approx(TONE_DB, abs=0.2)


def test_tones_are_measured_bounded_or_flagged():
    samples = np.column_stack([SHOT, SHOT, 20 * SHOT])
    options = SPANS | {"frequencies_hz": np.array([1000, 630]), "correction_db": {1000: 0.5}}
    table = farfield.tones(samples, sample_rate_hz=RATE_HZ, full_scale_db=[120, 110, 120], **options)
    assert list(table["status"]) == ["measured", "below_noise"] * 2 + ["clipped"] * 2
    assert list(table["level_db"][:4:2]) == pytest.approx([TONE_DB + 0.5, TONE_DB - 9.5], abs=0.1)
    assert table["level_db"][4:].isna().all()


def test_a_file_that_is_cut_short_is_read_with_a_warning_and_keeps_its_own_rate(tmp_path):
    file = tmp_path / "a.flac"
    soundfile.write(file, SHOT, RATE_HZ, "PCM_24")
    file.write_bytes(file.read_bytes()[:-5000])
    with pytest.warns(farfield.FarfieldWarning, match="cut short"):
        assert 3 < farfield.levels(str(file), full_scale_db=120)["duration_s"].item() < 4
    with pytest.raises(farfield.FarfieldError, match="has 8000 Hz, not 48000"):
        farfield.levels(file, full_scale_db=120, sample_rate_hz=48000)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"audio": (TONE * 32767).astype(np.int16)}, "not int16. Divide them"),
        ({"audio": np.stack([TONE, TONE])}, r"not \(2, 32000\); transpose"),
        ({"audio": TONE + 0j}, "not complex128"),
        ({"audio": []}, r"shaped \(0,\)"),
        ({"audio": (TONE, RATE_HZ)}, "^audio: expected a path or an array"),
        ({"audio": "absent.wav"}, "cannot read absent.wav"),
        ({"sample_rate_hz": None}, "^sample_rate_hz: missing"),
        ({"sample_rate_hz": 48}, "from 4000 to 192000 Hz, not 48"),
        ({"sample_rate_hz": 8000.5}, "whole number"),
        ({"full_scale_db": [120, 120]}, "each of 1 channel"),
        ({"full_scale_db": np.nan}, "^full_scale_db: expected −200 to 250"),
        ({"full_scale_db": None}, "^full_scale_db: expected a number"),
        ({"interval_s": 0}, "^interval_s: expected at least 0.1"),
        ({"correction_db": {1000: 99}}, "^correction_db: "),
    ],
)
def test_levels_names_a_mistake(changes, words):
    with pytest.raises(farfield.FarfieldError, match=words):
        farfield.levels(**{"audio": TONE, **CALIBRATED, **changes})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"signal_s": (1, 4)}, "^background_s and signal_s overlap"),
        ({"signal_s": (2, 9)}, "the array ends at 4.00 s"),
        ({"signal_s": 2}, "^signal_s: expected a start and an end"),
        ({"background_s": (0, np.nan)}, "^background_s: expected a span of 1 to 300 s"),
        ({"frequencies_hz": [3900]}, "^frequencies_hz: the array holds tones up to 3600 Hz"),
        ({"frequencies_hz": "40,80"}, "^frequencies_hz: expected a number"),
        ({"frequencies_hz": []}, "^frequencies_hz: expected up to 200"),
    ],
)
def test_tones_names_a_mistake(changes, words):
    with pytest.raises(farfield.FarfieldError, match=words):
        farfield.tones(SHOT, **CALIBRATED, **SPANS | changes)
