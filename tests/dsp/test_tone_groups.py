from dataclasses import replace

import numpy as np
import pytest

from benchmarks.outdoor_tones import NO_TONES_DB, group_trial
from dsp.tones.detector import measure_tones
from dsp.tones.group import measure_group_tones
from tests.support.outdoors import Shots
from tests.support.scenes import RATE_HZ

SHOTS = Shots(tones_hz=(630, 800, 1000, 1250, 1600), tones_s=4, background_s=1, is_burst=True)
TONES_HZ = [315, 630]
SINE_DB = -3.0103


def noises(random, shots, microphones, common=0.0):
    """White noise. `common` is the share of its power that is the same at all microphones."""
    own = random.standard_normal((shots, microphones + 1, SHOTS.frames))
    return np.sqrt(1 - common) * own[:, 1:] + np.sqrt(common) * own[:, :1]


def channel(amplitude, seed, duration_s=3):
    random, time_s = np.random.default_rng(seed), np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    tones = sum(np.sin(2 * np.pi * tone_hz * time_s + random.uniform(0, 7)) for tone_hz in TONES_HZ)
    return amplitude * tones + 0.01 * random.standard_normal(len(time_s))


def test_each_channel_has_its_own_tones_and_the_group_their_mean_square():
    channels, scales_db = [channel(1, 1), channel(0.2, 2, 3.01)], [100, np.array([120.0, 110])]
    backgrounds = [channel(0, 3), channel(0, 4, 2.9)]
    own, group = measure_group_tones(channels, RATE_HZ, TONES_HZ, scales_db, backgrounds=backgrounds)
    assert own == [
        measure_tones(samples, RATE_HZ, TONES_HZ, scale_db, background=background)
        for samples, scale_db, background in zip(channels, scales_db, backgrounds, strict=True)
    ]
    expected_db = 100 + SINE_DB + 10 * np.log10([(1 + 4) / 2, (1 + 0.4) / 2])
    assert [tone.level_db for tone in group] == pytest.approx(expected_db, abs=0.03)


def test_silent_and_broken_channels_are_left_out():
    silent, broken = np.zeros(3 * RATE_HZ), np.full(3 * RATE_HZ, np.nan)
    own, group = measure_group_tones([silent, channel(1, 1), broken], RATE_HZ, TONES_HZ, [0, 0, 0])
    assert [tones[0].status for tones in own] == ["below_noise", "measured", "disturbed"]
    assert group == own[1]
    assert [tone.level_db for tone in measure_group_tones([silent, broken], RATE_HZ, TONES_HZ, [0, 0])[1]] == [None] * 2


def test_a_missing_full_scale_is_named():
    with pytest.raises(ValueError, match="one full scale and background for each channel"):
        measure_group_tones([channel(1, 1)] * 2, RATE_HZ, TONES_HZ, [0])


def test_hum_at_all_microphones_is_not_taken_for_a_tone():
    hum = np.sin(2 * np.pi * 1000 * np.arange(SHOTS.frames) / RATE_HZ)
    backgrounds, channels = zip(*map(SHOTS.split, noises(np.random.default_rng(1), 1, 3)[0] + 0.3 * hum), strict=True)
    (tone,) = measure_group_tones(channels, RATE_HZ, [1000], [0] * 3, backgrounds=backgrounds)[1]
    assert tone.status == "disturbed"


def test_seven_microphones_measure_tones_3_db_weaker_than_one_does():
    random, shots = np.random.default_rng(2), replace(SHOTS, coherence=0.5)
    one, _ = group_trial(random, noises(random, 3, 7), shots, -18)
    _, seven = group_trial(random, noises(random, 6, 7), shots, -21)
    assert 0.2 < one[0].mean() < seven[0].mean()


@pytest.mark.parametrize(("common", "coherence"), [(0, 1), (0.5, 0), (1, 1)])
def test_the_interval_holds_for_any_coherence_of_noise_and_tone(common, coherence):
    random = np.random.default_rng(3)
    _, (measured, errors_db, uncertainties_db) = group_trial(
        random, noises(random, 8, 3, common), replace(SHOTS, coherence=coherence), -8
    )
    assert measured.all()
    assert np.mean(np.abs(errors_db) < uncertainties_db) >= 0.9
    assert np.median(uncertainties_db) < 1.5


def test_the_same_noise_at_all_microphones_is_not_taken_for_a_tone():
    random = np.random.default_rng(4)
    assert not group_trial(random, noises(random, 10, 5, common=1), SHOTS, NO_TONES_DB)[1][0].any()
