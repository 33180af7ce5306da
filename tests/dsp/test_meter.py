import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks import conformance
from dsp.correction import Correction
from dsp.levels.bands import bands_for
from dsp.levels.meter import Meter
from dsp.levels.summary import Summary, lden_db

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
    return [*levels.broadband_db.values(), *levels.band_leq_db, *levels.laf_db]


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


@pytest.mark.parametrize("rate_hz", conformance.RATES_HZ)
@pytest.mark.parametrize("clause", conformance.CLAUSES)
def test_the_meter_meets_class_1(clause, rate_hz):
    assert conformance.worst_case(clause, rate_hz).margin > 0


@pytest.mark.parametrize("clause", [clause for clause in conformance.CLAUSES if clause.startswith("61260")])
def test_the_filters_meet_class_1_at_the_lowest_rate_too(clause):
    assert conformance.worst_case(clause, 6000).margin > 0


@pytest.mark.parametrize("rate_hz", [44100, 48000, 96000])
def test_weightings_stay_close_to_their_goals_up_to_20_khz(rate_hz):
    for name in "ac":
        assert max(abs(deviation_db) for deviation_db, *_ in conformance.weighting(rate_hz, name)) < 0.12


def test_noise_reads_as_in_ideal_bands():
    noise = np.random.default_rng(1).standard_normal((48000 * 20, 1))
    (levels,) = steady_levels(noise, 48000)
    frequencies_hz, powers = signal.periodogram(noise[480000:, 0], 48000, scaling="spectrum")
    for band in range(15, 31):
        within = np.abs(np.log10(frequencies_hz[1:]) - 1.3 - band / 10) < 0.05
        assert levels.band_leq_db[band] == pytest.approx(10 * np.log10(powers[1:][within].sum()), abs=0.12)


def test_a_correction_moves_its_bands_and_the_levels_that_they_make_up():
    meter = Meter(48000, [0, 0], [Correction(((1000, 0), (10000, 2))), Correction()])
    meter.add(sine(3162, 2, 48000) * [1, 1])
    corrected, plain = meter.take()
    changes_db = np.subtract(corrected.band_leq_db, plain.band_leq_db)
    assert changes_db[[0, 17, 22, 27, 30]] == pytest.approx([0, 0, 1, 2, 2])
    for name in ("laeq_db", "lzeq_db", "lafmax_db"):
        assert corrected.broadband_db[name] - plain.broadband_db[name] == pytest.approx(1, abs=0.01)


def test_a_summary_of_stepped_levels_gives_what_arithmetic_gives():
    """70 s at 40 dB, 22 s at 60 dB and 8 s at 80 dB."""
    meter, halves = Meter(6000, [-SINE_DB]), [Summary(), Summary()]
    for second, level_db in enumerate([40] * 70 + [60] * 22 + [80] * 8):
        meter.add(sine(1000, 1, 6000) * 10 ** (level_db / 20))
        halves[second >= 50].add(meter.take()[0])
    halves[0].merge(halves[1])
    leq_db = 10 * np.log10(0.7e4 + 0.22e6 + 0.08e8)
    expected = {"laeq": leq_db, "lae": leq_db + 20, "lafmax": 80, "lafmin": 40, "lasmax": 80, "lasmin": 40}
    expected |= {"la1": 80, "la5": 80, "la10": 60, "la50": 40, "la99": 40, "laf_deviation": 12.6}
    assert {name: halves[0].broadband_db[f"{name}_db"] for name in expected} == pytest.approx(expected, abs=0.07)
    assert halves[0].band_leq_db[17] == pytest.approx(leq_db, abs=0.02)


def test_lden_weights_the_evening_and_the_night():
    assert lden_db([60, 55, 50], [12, 4, 8]) == pytest.approx(60)
    assert lden_db([60, 60, 60], [12, 4, 8]) == pytest.approx(66.4, abs=0.01)
    assert lden_db([60, None, 50], [12, 4, 8]) is None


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
    assert good.broadband_db["laeq_db"] == pytest.approx(SINE_DB, abs=0.01)
    meter.add(samples)
    assert meter.take()[0].broadband_db["laeq_db"] == pytest.approx(SINE_DB, abs=0.01)


def test_a_converters_offset_is_not_sound():
    (levels,) = steady_levels(0.01 + 1e-4 * sine(1000, 4, 48000), 48000)
    assert levels.broadband_db["lzeq_db"] == pytest.approx(SINE_DB - 80, abs=0.01)


@pytest.mark.parametrize(("rate_hz", "channels", "words"), [(100, 1, "sample rates"), (48000, 65, "1 to 64")])
def test_limits_are_named(rate_hz, channels, words):
    with pytest.raises(ValueError, match=words):
        Meter(rate_hz, [0] * channels)
