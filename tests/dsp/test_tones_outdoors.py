"""The tone detector in noise that comes and goes, and with a travel time that wanders."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.outdoor_tones import NO_TONES_DB, single_trial, stretches
from benchmarks.tones import WEAK_DB
from dsp.tones.detector import measure_tones
from tests.support import outdoors, scenes
from tests.support.outdoors import Shots
from tests.support.scenes import RATE_HZ

SHOTS = Shots(tones_hz=(160, 315, 630, 1000, 1250, 1600), tones_s=10, background_s=2)


def scores(trial):
    """The share measured, the rms error, and the share of intervals that hold the truth."""
    measured = trial[0] > 0
    errors_db, uncertainties_db = trial[1][measured], trial[2][measured]
    return measured.mean(), np.sqrt(np.mean(errors_db**2)), np.mean(np.abs(errors_db) <= uncertainties_db)


def stormy(random, shots):
    """Pink noise that is 30 dB louder in a few moments of each shot."""
    time_s = np.arange(shots.frames) / RATE_HZ
    swells = sum(np.exp(-(((time_s - at_s) / 0.3) ** 2)) for at_s in random.uniform(3, 12, 2))
    return scenes.pink(random, 15)[: shots.frames] * (1 + 30 * swells)


@pytest.mark.parametrize("is_burst", [False, True])
def test_tones_are_measured_between_loud_moments(is_burst):
    random, shots = np.random.default_rng(1), replace(SHOTS, is_burst=is_burst)
    # At -22 dB, the tones are too weak for a sum over the whole span.
    measured, rms_db, covered = scores(single_trial(random, [stormy(random, shots) for _ in range(12)], shots, -22))
    assert measured >= 0.9
    assert rms_db < 1.2
    assert covered >= 0.9


def test_loud_moments_are_not_taken_for_tones():
    random = np.random.default_rng(2)
    assert single_trial(random, [stormy(random, SHOTS) for _ in range(30)], SHOTS, NO_TONES_DB)[0].mean() < 0.006


def test_a_strong_tone_counts_in_full_when_it_is_strongest_in_a_loud_moment():
    time_s = np.arange(10 * RATE_HZ) / RATE_HZ
    swell = np.exp(-((time_s - 5) ** 2))
    tone = (1 + swell) * np.sin(2 * np.pi * 630 * time_s)
    noise = 0.01 * (1 + 30 * swell) * np.random.default_rng(3).standard_normal(len(time_s))
    (result,) = measure_tones(tone + noise, RATE_HZ, [630], 0)
    assert abs(result.level_db - 10 * np.log10(np.mean(tone**2))) < min(0.15, result.uncertainty_db)


@pytest.mark.parametrize(("level_db", "least_measured"), [(-5, 0.8), (30, 0.95)])
def test_a_wandering_travel_time_is_allowed_for(level_db, least_measured):
    random, shots = np.random.default_rng(4), replace(SHOTS, tones_s=30, wander_s=0.005)
    trial = single_trial(random, [scenes.pink(random, 32) for _ in range(6)], shots, level_db)
    measured, _, covered = scores(trial)
    assert measured >= least_measured
    assert covered >= 0.9
    assert abs(trial[1][trial[0] > 0].mean()) < 0.2


def test_weak_tones_are_measured_in_real_wind_thunder_and_traffic(reference_data):
    names = ["wind_leaves", "thunder_humphries", "traffic_30kmh"]
    noises = stretches([outdoors.load(reference_data / "outdoor" / f"{name}.flac") for name in names], Shots())
    measured, rms_db, covered = scores(single_trial(np.random.default_rng(5), noises, Shots(), WEAK_DB))
    assert measured >= 0.9
    assert rms_db < 1.2
    assert covered >= 0.92
