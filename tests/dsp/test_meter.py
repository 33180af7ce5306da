import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from dsp.levels.bands import bands_for
from dsp.levels.meter import Meter

SINE_DB = -3.0103


def sine(frequency_hz, duration_s, rate_hz):
    return np.sin(2 * np.pi * frequency_hz * np.arange(round(duration_s * rate_hz)) / rate_hz)[:, None]


def steady_levels(samples, rate_hz):
    """Of the second half, when the filters have settled."""
    meter = Meter(rate_hz, [0] * samples.shape[1])
    meter.add(samples[: len(samples) // 2])
    meter.take()
    meter.add(samples[len(samples) // 2 :])
    return meter.take()


def flat(levels):
    return [levels.laeq_db, levels.lceq_db, levels.lzeq_db, levels.lafmax_db, *levels.band_leq_db]


@pytest.mark.parametrize(("rate_hz", "highest_hz"), [(6000, 2500), (12000, 5000), (48000, 20000), (96000, 20000)])
def test_bands_go_as_far_as_the_sample_rate_allows(rate_hz, highest_hz):
    assert (bands_for(rate_hz)[0], bands_for(rate_hz)[-1]) == (20, highest_hz)


@pytest.mark.parametrize("rate_hz", [6000, 44100, 48000, 96000])
def test_a_tone_at_each_centre_reads_its_level_in_its_own_band_and_channel(rate_hz):
    count = len(bands_for(rate_hz))
    tones = np.hstack([sine(10 ** (1.3 + band / 10), 5, rate_hz) for band in range(count)])
    table = np.array([levels.band_leq_db for levels in steady_levels(tones, rate_hz)])
    assert np.diag(table) == pytest.approx(SINE_DB, abs=0.05)
    assert np.argmax(table, axis=1).tolist() == list(range(count))


def test_no_alias_comes_within_70_db_of_a_tone():
    """IEC 61260-1 class 1 asks for 70 dB beyond 5.39 times a band's centre."""
    frequencies_hz = np.geomspace(150, 23900, 60)
    tones = np.hstack([sine(frequency_hz, 4, 48000) for frequency_hz in frequencies_hz])
    for frequency_hz, levels in zip(frequencies_hz, steady_levels(tones, 48000), strict=True):
        far_below = np.array(bands_for(48000)) < frequency_hz / 5.39
        assert np.array(levels.band_leq_db)[far_below].max() < SINE_DB - 70


@pytest.mark.parametrize("rate_hz", [44100, 48000, 96000])
@pytest.mark.parametrize(
    ("frequency_hz", "a_db", "c_db"),  # IEC 61672-1, Table 3
    [
        (19.953, -50.5, -6.2),
        (100, -19.1, -0.3),
        (1000, 0, 0),
        (3981.1, 1, -0.8),
        (15849, -6.6, -8.5),
        (19953, -9.3, -11.2),
    ],
)
def test_weightings_follow_the_standard(rate_hz, frequency_hz, a_db, c_db):
    (levels,) = steady_levels(sine(frequency_hz, 4, rate_hz), rate_hz)
    expected = np.array([a_db, c_db, 0]) + SINE_DB
    assert flat(levels)[:3] == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize(("burst_ms", "response_db"), [(200, -1.0), (20, -8.3), (2, -18.0), (0.25, -27.0)])
def test_the_fast_maximum_of_a_toneburst_follows_the_standard(burst_ms, response_db):
    """IEC 61672-1, Table 4. At 4 kHz the A-weighting is +1.0 dB."""
    meter = Meter(48000, [0])
    meter.add(np.vstack([sine(4000, burst_ms / 1000, 48000), np.zeros((4800, 1))]))
    assert meter.take()[0].lafmax_db == pytest.approx(SINE_DB + 1 + response_db, abs=0.2)


def test_noise_reads_as_in_a_full_rate_scipy_bank():
    noise = np.random.default_rng(1).standard_normal((48000 * 20, 1))
    (levels,) = steady_levels(noise, 48000)
    for band in range(7, 31, 3):
        edges_hz = 10 ** (1.3 + band / 10 + np.array([-0.05, 0.05]))
        filtered = signal.sosfilt(signal.butter(4, edges_hz, "bandpass", fs=48000, output="sos"), noise[:, 0])
        assert levels.band_leq_db[band] == pytest.approx(10 * np.log10(np.mean(filtered[480000:] ** 2)), abs=0.05)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 12000), max_size=12))
def test_levels_do_not_depend_on_how_the_stream_is_cut(cuts):
    noise = np.random.default_rng(2).standard_normal((12000, 3))
    whole, pieces = Meter(12000, [90, 100, 110]), Meter(12000, [90, 100, 110])
    whole.add(noise)
    for piece in np.split(noise, sorted(cuts)):
        pieces.add(piece)
    for one, other in zip(whole.take(), pieces.take(), strict=True):
        assert flat(other) == pytest.approx(flat(one), abs=1e-6)


def test_silence_has_no_level_and_nan_spoils_only_its_channel_and_interval():
    samples = sine(1000, 1, 48000) * [1, 1, 0]
    spoilt = samples.copy()
    spoilt[100, 0] = np.nan
    meter = Meter(48000, [0, 0, 0])
    meter.add(spoilt)
    bad, good, silent = meter.take()
    assert set(flat(bad)) == set(flat(silent)) == {None}
    assert good.laeq_db == pytest.approx(SINE_DB, abs=0.01)
    meter.add(samples)
    assert meter.take()[0].laeq_db == pytest.approx(SINE_DB, abs=0.01)


def test_a_converters_offset_is_not_sound():
    (levels,) = steady_levels(0.01 + 1e-4 * sine(1000, 4, 48000), 48000)
    assert levels.lzeq_db == pytest.approx(SINE_DB - 80, abs=0.01)


@pytest.mark.parametrize(("rate_hz", "channels", "words"), [(100, 1, "sample rates"), (48000, 65, "1 to 64")])
def test_limits_are_named(rate_hz, channels, words):
    with pytest.raises(ValueError, match=words):
        Meter(rate_hz, [0] * channels)
