"""`levels` and `tones`."""

import json
import re

import numpy as np
import pytest
import soundfile
import soxr

from daemon.errors import StationError
from tests.support import scenes
from tests.support.commands import error_of, farfield
from tests.support.scenarios import output_of


def json_lines(*arguments):
    """In this process, because a new one spends seconds on its imports."""
    return [json.loads(line) for line in output_of(*arguments, "--json").splitlines()]


@pytest.mark.parametrize("name", ["xl2_sine_1khz_94db.wav", "xl2_pink_94db.wav", "xl2_pink_40db.wav"])
def test_levels_agrees_with_a_type_approved_meter(reference_data, name):
    meter = json.loads((reference_data / "meter" / "xl2_results.json").read_text())[name]
    arguments = ["levels", reference_data / "meter" / name, "--full-scale-db", meter["full_scale_peak_db"]]
    (ours,) = json_lines(*arguments)
    for quantity in ("LAeq", "LCeq", "LAFmax", "LAFmin", "LASmax", "LAE"):
        assert ours[f"{quantity.lower()}_db"] == pytest.approx(meter["broadband"][quantity], abs=0.15)
    assert ours["la90_db"] == pytest.approx(meter["broadband"]["LAF90.0%"], abs=0.2)
    theirs = dict(zip(meter["third_octave"]["bands_hz"], meter["third_octave"]["LZeq"], strict=True))
    assert len(ours["bands_hz"]) == 31
    for band_hz, level_db in zip(ours["bands_hz"], ours["band_leq_db"], strict=True):
        if "pink" in name or band_hz == 1000:
            assert level_db == pytest.approx(theirs[band_hz], abs=0.5)
    seconds = json_lines(*arguments, "--interval", 1)[:10]
    assert [second["laeq_db"] for second in seconds] == pytest.approx(meter["per_second"]["LAeq_dt"], abs=0.15)


def test_levels_reports_each_channel_and_interval(tmp_path):
    tone = np.sin(2 * np.pi * 1000 * np.arange(110250) / 44100)[:, None]
    soundfile.write(tmp_path / "a.flac", np.clip(tone * [0.1, 0, 3], -1, 1), 44100, "PCM_24")
    arguments = ["levels", tmp_path / "a.flac", "--full-scale-db", 120]
    rows = json_lines(*arguments, "--interval", 1)
    assert [(row["start_s"], row["duration_s"]) for row in rows[::3]] == [(0, 1), (1, 1), (2, 0.5)]
    assert [(row["channel"], row["clipped"]) for row in rows[:3]] == [(1, False), (2, False), (3, True)]
    assert [row["laeq_db"] for row in rows[3:5]] == [pytest.approx(96.99, abs=0.01), None]
    assert re.search(r"LAeq +97\.0 +–", farfield(*arguments).stdout)
    assert output_of(*arguments, "--interval", 1).count("clipped") == 3


def test_levels_refuses_what_is_not_audio(tmp_path):
    (tmp_path / "notes.wav").write_text("not audio at all")
    assert "notes.wav is not an audio file" in error_of("levels", tmp_path / "notes.wav", "--full-scale-db", 100)


def test_levels_gives_octaves_applies_a_correction_and_says_what_it_had_to_mend(tmp_path):
    path, tone = tmp_path / "a.wav", 0.1 * np.sin(2 * np.pi * 1000 * np.arange(4 * 48000) / 48000)
    tone[50000] = np.nan
    soundfile.write(path, tone, 48000, "FLOAT")
    path.write_bytes(re.sub(b"data....", b"data\0\0\0\0", path.read_bytes(), count=1, flags=re.DOTALL))
    result = farfield("levels", path, "--full-scale-db", 120, "--octaves", "--correction", "500:1,2000:3", "--json")
    row = json.loads(result.stdout)
    assert row["bands_hz"] == [31.5, 63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000]
    assert (row["band_leq_db"][5], row["laeq_db"], row["coverage_pct"]) == pytest.approx((98.99, 98.99, 75), abs=0.03)
    assert "power failure" in result.stderr


@pytest.fixture(scope="module")
def shot(tmp_path_factory):
    """Three channels at 44.1 kHz with noise of 40 dB in each band: tones of 35 dB from 20 s on, none, and a clip."""
    random, path = np.random.default_rng(1), tmp_path_factory.mktemp("shot") / "shot.flac"
    samples = np.column_stack([scenes.pink(random, 50) for _ in range(3)])
    samples[20 * scenes.RATE_HZ :, 0] += scenes.fading_tones(random, -5)
    samples = soxr.resample(samples / 1000, scenes.RATE_HZ, 44100)
    samples[30 * 44100, 2] = 1
    soundfile.write(path, samples, 44100, "PCM_24")
    return [
        "tones",
        path,
        "--full-scale-db",
        100,
        "--frequencies",
        "80,630",
        "--background",
        "0:15",
        "--signal",
        "20:50",
    ]


def test_tones_measures_bounds_and_flags(shot):
    rows = json_lines(*shot)
    assert [row["status"] for row in rows] == ["measured"] * 2 + ["below_noise"] * 2 + ["clipped"] * 2
    for row in rows[:2]:
        assert abs(row["level_db"] - 35) < row["uncertainty_db"] < 1.5
    assert all(row["level_db"] < 28 for row in rows[2:4])
    assert re.search(r"2 +630 +< \d+\.\d .*below noise.*dropped", farfield(*shot).stdout)


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--signal", "20:60", "ends at 50.00 s"),
        ("--signal", "10:40", "overlap"),
        ("--signal", "20-50", "two numbers such as 20:50"),
        ("--signal", "20:9000", "1 to 300 s"),
        ("--frequencies", "40;80", "such as 40,80"),
        ("--frequencies", "30000", "up to 19845 Hz"),
        ("--correction", "0:1", "above 0"),
    ],
)
def test_tones_names_a_mistake(shot, option, value, words):
    with pytest.raises(StationError, match=re.escape(words)):
        output_of(*shot, option, value)
