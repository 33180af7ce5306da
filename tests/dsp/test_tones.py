import numpy as np
import pytest

from benchmarks import tones as monte_carlo
from dsp import excitation
from dsp.tones.detector import measure_tones, weakest_measurable_db
from dsp.tones.interference import passing_power, stray_power
from dsp.tones.line import find_line
from dsp.tones.spectrum import Spectrum
from tests.support import scenes

RATE_HZ = 6000
TONES_HZ = [40, 80, 160, 200, 315, 630, 1000, 1600]
SINE_DB = -3.0103


def noise(duration_s, seed):
    return np.random.default_rng(seed).standard_normal(duration_s * RATE_HZ)


def sines(frequencies_hz, duration_s, phase=0.0):
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    return sum(np.sin(2 * np.pi * frequency_hz * time_s + phase) for frequency_hz in frequencies_hz)


@pytest.mark.parametrize("duration_s", [4, 30])
@pytest.mark.parametrize("delay_s", [0.6, 1.7, 2.4])
def test_a_burst_reads_its_steady_level_whenever_it_arrives(duration_s, delay_s):
    samples = 1e-4 * noise(duration_s + 3, 1)
    samples[round(delay_s * RATE_HZ) :][: duration_s * RATE_HZ] += excitation.multitone(
        tuple(TONES_HZ), (1,) * len(TONES_HZ)
    ).samples(duration_s, RATE_HZ)
    tones = measure_tones(samples, RATE_HZ, TONES_HZ, 100, burst_s=excitation.effective_duration_s(duration_s))
    assert [tone.level_db for tone in tones] == pytest.approx([100 + SINE_DB] * len(TONES_HZ), abs=0.03)


def test_a_weak_tone_is_not_lost_beside_one_80_db_stronger():
    samples = sines([160], 20) + 1e-4 * sines([200], 20) + 1e-6 * noise(20, 1)
    assert measure_tones(samples, RATE_HZ, [160, 200], 0)[1].level_db == pytest.approx(SINE_DB - 80, abs=0.05)


def test_noise_is_subtracted_and_the_interval_covers_the_truth():
    tones = [
        tone
        for seed in range(40)
        for tone in measure_tones(noise(20, seed) + 0.05 * sines(TONES_HZ, 20), RATE_HZ, TONES_HZ, 0)
    ]
    errors_db = np.array([tone.level_db for tone in tones]) - (SINE_DB + 20 * np.log10(0.05))
    assert {tone.status for tone in tones} == {"measured"}
    assert abs(errors_db.mean()) < 0.15
    assert 0.92 <= np.mean(np.abs(errors_db) < [tone.uncertainty_db for tone in tones]) <= 0.98


def test_noise_alone_is_hardly_ever_taken_for_a_tone():
    statuses = [tone.status for seed in range(100) for tone in measure_tones(noise(10, seed), RATE_HZ, TONES_HZ, 0)]
    assert statuses.count("measured") < 0.01 * len(statuses)


def test_an_undetected_tone_lies_below_its_bound():
    tones = [
        tone
        for seed in range(30)
        for tone in measure_tones(noise(10, seed) + 0.01 * sines(TONES_HZ, 10), RATE_HZ, TONES_HZ, 0)
    ]
    bounds_db = np.array([tone.level_db for tone in tones if tone.status == "below_noise"])
    assert len(bounds_db) > 200
    assert np.mean(bounds_db > SINE_DB - 40) > 0.97


def test_hum_on_a_tone_disturbs_it_and_no_other():
    hum = 0.3 * sines([200], 10, phase=1)
    samples = sines([200, 315], 10) + hum + 0.1 * noise(10, 1)
    hummed, clean = measure_tones(samples, RATE_HZ, [200, 315], 0, background=hum + 0.1 * noise(10, 2))
    assert (hummed.status, hummed.level_db) == ("disturbed", None)
    assert (clean.status, clean.level_db) == ("measured", pytest.approx(SINE_DB, abs=0.05))


def test_hum_that_is_weak_beside_its_tone_only_widens_the_uncertainty():
    hum = 0.1 * sines([200], 10)  # In phase, so it adds 0.83 dB.
    samples = sines([200], 10) + hum + 0.1 * noise(10, 1)
    (tone,) = measure_tones(samples, RATE_HZ, [200], 0, background=hum + 0.1 * noise(10, 2))
    assert tone.status == "measured"
    assert abs(tone.level_db - SINE_DB) < tone.uncertainty_db < 1.5


@pytest.mark.parametrize("phase", [0, np.pi])
def test_a_tone_under_a_machines_line_gets_a_bound_that_holds(phase):
    machine = 0.8 * sines([315], 10, phase)
    samples = sines([315], 10) + machine + 0.1 * noise(10, 1)
    (tone,) = measure_tones(samples, RATE_HZ, [315], 0, background=machine + 0.1 * noise(10, 2))
    assert (tone.status, tone.masked) == ("below_noise", True)
    assert SINE_DB - 0.01 < tone.level_db < SINE_DB + 9


def test_a_line_that_starts_beside_a_tone_is_not_taken_for_it():
    line = 0.3 * sines([39.8], 30) * (scenes.TIME_S > 10)
    (tone,) = measure_tones(line + noise(30, 1), RATE_HZ, [40], 0, background=noise(15, 2))
    assert tone.status == "below_noise"


@pytest.mark.parametrize("beep_s", [1, 6])
def test_a_loud_beep_on_a_tone_leaves_a_bound_and_no_level(beep_s):
    beep = 8 * np.pad(excitation.tone(630, beep_s, RATE_HZ), (10 * RATE_HZ, (20 - beep_s) * RATE_HZ))
    (tone,) = measure_tones(sines([630], 30) + beep + noise(30, 1), RATE_HZ, [630], 0)
    assert tone.status == "below_noise"
    assert tone.level_db > SINE_DB


def test_tones_too_close_to_be_told_apart_get_no_level():
    tones = measure_tones(sines([500, 500.5], 2) + 0.01 * noise(2, 1), RATE_HZ, [500, 500.5], 0)
    assert [tone.status for tone in tones] == ["below_noise"] * 2


@pytest.mark.parametrize("duration_s", [1, 1.8, 7])
def test_clean_tones_are_exact_in_a_short_span(duration_s):
    samples = sines([40, 80, 2700], 7)[: round(duration_s * RATE_HZ)]
    for tone in measure_tones(samples, RATE_HZ, [40, 80, 2700], 0):
        assert abs(tone.level_db - SINE_DB) < tone.uncertainty_db < 0.1


def test_the_released_tests_of_interference_find_a_chirp_and_a_line_beside_the_tone():
    time_s = np.arange(10 * RATE_HZ) / RATE_HZ
    chirp = np.sin(2 * np.pi * (960 * time_s + time_s**2))  # from 960 to 980 Hz
    spectrum = Spectrum(sines([1000], 10) + 0.5 * sines([1004], 10) + 0.2 * chirp + 0.1 * noise(10, 1), RATE_HZ, [1000])
    assert stray_power(spectrum, 1000, find_line(spectrum, 1000)) == pytest.approx(0.5**2 / 2, rel=0.1)
    assert passing_power(spectrum, 1000, 1) == pytest.approx(0.2**2 / 2, rel=0.2)


def test_silence_and_nan_give_no_number():
    (silent,) = measure_tones(np.zeros(RATE_HZ * 2), RATE_HZ, [200], 0)
    (broken,) = measure_tones(np.full(RATE_HZ * 2, np.nan), RATE_HZ, [200], 0)
    assert (silent.status, silent.level_db, broken.status, broken.level_db) == ("below_noise", None, "disturbed", None)


def test_fading_tones_far_below_the_noise_are_measured():
    measured, rms_db, covered = monte_carlo.scores(*monte_carlo.trial(40, 11, monte_carlo.WEAK_DB))
    assert measured >= 0.95
    assert rms_db <= 1
    assert 0.92 <= covered <= 0.98


@pytest.mark.parametrize("disturbance", monte_carlo.DISTURBANCES)
def test_a_disturbance_never_gives_a_confident_wrong_level(disturbance):
    results = monte_carlo.trial(10, 12, -5, disturbance=disturbance)
    assert not monte_carlo.confidently_wrong(*results).any()
    assert (results[0] == "measured").any()


def test_tones_that_were_not_asked_for_disturb_nothing():
    random = np.random.default_rng(5)
    samples, background = scenes.fading_tones(random, 20) + scenes.pink(random, 30), scenes.pink(random, 15)
    for frequency_hz in scenes.TONES_HZ:
        (tone,) = measure_tones(samples, RATE_HZ, [frequency_hz], 0, background=background)
        assert (tone.status, tone.level_db) == ("measured", pytest.approx(20, abs=2 * tone.uncertainty_db))


@pytest.mark.parametrize("burst_s", [None, 29.7])
def test_the_fluctuation_is_the_standard_deviation_of_the_level(burst_s):
    swell = 10 ** (3 * np.sin(2 * np.pi * 0.2 * scenes.TIME_S) / 20)  # ±3 dB, so 2.12 dB
    samples = swell * excitation.tone(630, 30, RATE_HZ) + excitation.tone(1000, 30, RATE_HZ)
    samples = np.pad(samples, 2 * RATE_HZ if burst_s else 0)
    samples += 0.5 * noise(len(samples) // RATE_HZ, 1)
    tones = measure_tones(samples, RATE_HZ, [630, 1000], 0, burst_s=burst_s)
    assert [tone.fluctuation_db for tone in tones] == pytest.approx([2.12, 0], abs=0.2)


@pytest.mark.parametrize(("level_db", "lowest_kept_hz"), [(-10, np.inf), (0, 200), (9, 160), (14, 80), (19, 40)])
def test_the_classic_rule_keeps_a_tone_only_well_above_its_bands_noise(level_db, lowest_kept_hz):
    random = np.random.default_rng(6)
    samples, background = scenes.fading_tones(random, level_db) + scenes.pink(random, 30), scenes.pink(random, 15)
    tones = measure_tones(samples, RATE_HZ, scenes.TONES_HZ, 0, background=background)
    assert [tone.passes_classic_rule for tone in tones] == [hz >= lowest_kept_hz for hz in scenes.TONES_HZ]
    assert tones[-1].band_snr_db == pytest.approx(10 * np.log10(1 + 10 ** (level_db / 10)), abs=0.2)


def test_the_weakest_measurable_level_is_measured_and_10_db_less_mostly_is_not():
    weakest_db = np.array(
        weakest_measurable_db(scenes.pink(np.random.default_rng(7), 15), RATE_HZ, scenes.TONES_HZ, 0, 30)
    )
    assert np.mean(monte_carlo.trial(6, 13, weakest_db)[0] == "measured") > 0.9
    assert np.mean(monte_carlo.trial(6, 13, weakest_db - 10)[0] == "measured") < 0.2
