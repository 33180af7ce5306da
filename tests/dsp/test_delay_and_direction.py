import numpy as np
import pytest
import soundfile
from scipy import fft, signal

from dsp.delay import Arrival, find_arrival
from dsp.direction import find_direction
from dsp.excitation import Sweeps

RATE_HZ = 6000
SWEEPS = Sweeps(160, 1600, 1, 3)
TETRAHEDRON = [(0, 0, 2), (0, 0.58, 1.2), (0.5, -0.29, 1.2), (-0.5, -0.29, 1.2)]
TIME_S = np.arange(7 * RATE_HZ) / RATE_HZ


def heard(random, delay_s, snr_db=0, clock=1.0):
    """The sweeps from their formula, each in a random phase, in noise that lies wholly within their band."""
    sound = np.zeros(len(TIME_S))
    for index, (first_hz, last_hz) in enumerate([(160, 1600), (1600, 160), (160, 1600)]):
        time_s = (TIME_S - delay_s) * clock - index
        ramps = np.sin(np.pi / 2 * np.clip(10 * np.minimum(time_s, 1 - time_s), 0, 1)) ** 2
        sound += ramps * signal.chirp(time_s, first_hz, 1, last_hz, phi=random.uniform(0, 360))
    bins_hz = fft.rfftfreq(len(TIME_S), 1 / RATE_HZ)
    shape = ((bins_hz >= 160) & (bins_hz <= 1600)) / np.sqrt(bins_hz + 1)
    noise = fft.irfft(fft.rfft(random.standard_normal(len(TIME_S))) * shape)
    return sound + noise / noise.std() * np.sqrt(np.sum(sound**2) / (3 * RATE_HZ)) / 10 ** (snr_db / 20)


def delays_s(positions, azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    toward_source = [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
    return 2 - np.array(positions) @ toward_source / 331


def exact(times_s):
    return [Arrival(time_s, 1e-6, 30) for time_s in times_s]


@pytest.mark.parametrize("snr_db", [0, -15])
def test_the_delay_is_within_a_tenth_of_a_millisecond(snr_db):
    random = np.random.default_rng(1)
    for delay_s in random.uniform(0.1, 3.9, 30):
        assert find_arrival(heard(random, delay_s, snr_db), RATE_HZ, SWEEPS).time_s == pytest.approx(delay_s, abs=1e-4)


def test_hum_and_a_weaker_echo_do_not_move_the_delay():
    random = np.random.default_rng(2)
    samples = heard(random, 1.23456) + 0.6 * heard(random, 1.25, 60) + 30 * np.sin(2 * np.pi * 250 * TIME_S)
    assert find_arrival(samples, RATE_HZ, SWEEPS).time_s == pytest.approx(1.23456, abs=1e-4)


def test_noise_and_silence_have_no_delay_and_quality_falls_with_the_signal():
    random = np.random.default_rng(3)
    assert {find_arrival(heard(random, 1, -60), RATE_HZ, SWEEPS) for _ in range(100)} == {None}
    assert find_arrival(np.zeros(len(TIME_S)), RATE_HZ, SWEEPS) is None
    strong, weak = (find_arrival(heard(random, 1, snr_db), RATE_HZ, SWEEPS).quality_db for snr_db in (-5, -15))
    assert strong - weak == pytest.approx(9, abs=2)


def swept(sweeps, starts_s, gains=None, time_s=TIME_S):
    """Sweeps from their formula. Each has its own start, as if it were the first, and its own complex gain."""
    sound, length_s = np.zeros(len(time_s)), sweeps.each_s
    for index, start_s in enumerate(np.broadcast_to(starts_s, sweeps.count)):
        first_hz, last_hz = (sweeps.low_hz, sweeps.high_hz)[:: -1 if index % 2 else 1]
        own_s, gain = time_s - start_s - index * length_s, 1 if gains is None else gains[index]
        ramps = np.sin(np.pi / 2 * np.clip(10 * np.minimum(own_s, length_s - own_s) / length_s, 0, 1)) ** 2
        sound += abs(gain) * ramps * signal.chirp(own_s, first_hz, length_s, last_hz, phi=np.angle(gain, deg=True))
    return sound


def hiss(random, level=1.0):
    return level * random.standard_normal(len(TIME_S))


def commotion(random):
    """Gusts, knocks, and calls that glide as fast as a sweep does."""
    sound = hiss(random) * np.exp(1.5 * np.interp(TIME_S, np.arange(15) / 2, random.standard_normal(15)))
    sound[random.integers(len(sound), size=10)] += 300
    for start_s in random.uniform(0, 6.8, 4):
        own_s, from_hz = TIME_S - start_s, random.uniform(300, 1400)
        glide = np.sin(2 * np.pi * (from_hz * own_s + random.choice([-720, 720]) * own_s**2))
        sound += 20 * glide * np.exp(-((own_s / 0.05) ** 2))
    return sound


@pytest.mark.parametrize("count", [1, 2, 3])
def test_gusts_knocks_and_calls_are_not_taken_for_sweeps(count):
    random = np.random.default_rng(count)
    assert {find_arrival(commotion(random), RATE_HZ, Sweeps(160, 1600, 1, count)) for _ in range(20)} == {None}


def test_real_sound_holds_no_sweeps_and_hides_none_that_are_15_db_below_it(reference_data):
    random, frames = np.random.default_rng(5), 7 * 8000
    time_s, bins_hz = np.arange(frames) / 8000, fft.rfftfreq(frames, 1 / 8000)
    paths = sorted((reference_data / "outdoor").glob("*.flac"))
    assert paths
    for path in paths:
        for noise in soundfile.read(path, 2 * frames, start=20 * 8000)[0].reshape(2, -1):
            assert find_arrival(noise, 8000, SWEEPS) is None
            in_band = fft.irfft(fft.rfft(noise) * ((bins_hz > 160) & (bins_hz < 1600)))
            sweeps = swept(SWEEPS, delay_s := random.uniform(0.5, 3.5), time_s=time_s)
            found = find_arrival(noise + np.sqrt(2) * in_band.std() * 10 ** (-15 / 20) * sweeps, 8000, SWEEPS)
            assert found.time_s == pytest.approx(delay_s, abs=2e-4)


def test_weak_sweeps_are_found_between_loud_knocks():
    random = np.random.default_rng(6)
    knocks = hiss(random, 100) * (TIME_S % 0.4 < 0.02)
    found = find_arrival(hiss(random) + knocks + 0.3 * swept(SWEEPS, 2.1), RATE_HZ, SWEEPS)
    assert found.time_s == pytest.approx(2.1, abs=2e-4)


@pytest.mark.parametrize(
    "sweeps", [Sweeps(160, 1600, 1, 1), Sweeps(400, 630, 1, 3), Sweeps(200, 2400, 0.25, 6), Sweeps(300, 800, 2.5, 2)]
)
@pytest.mark.parametrize("noise", [1, 0])
def test_the_strongest_path_is_timed_for_any_sweeps_however_strong(sweeps, noise):
    paths = swept(sweeps, 1.2) + 0.7 * swept(sweeps, 1.23) + 0.6 * swept(sweeps, 1.7) + 0.5 * swept(sweeps, 1.1)
    found = find_arrival(paths + hiss(np.random.default_rng(7), noise), RATE_HZ, sweeps)
    assert found.time_s == pytest.approx(1.2, abs=0.2 / (sweeps.high_hz - sweeps.low_hz))


@pytest.mark.parametrize("gains", [(1, 0.2j, -0.3), (0.2, 1, 0), (1, 0, 1j)])
def test_sweeps_that_fade_are_found(gains):
    found = find_arrival(swept(SWEEPS, 2.5, gains) + hiss(np.random.default_rng(8)), RATE_HZ, SWEEPS)
    assert found.time_s == pytest.approx(2.5, abs=1e-4)


@pytest.mark.parametrize("noise", [4, 0.01])
def test_a_wandering_travel_time_gives_its_mean_and_shows_in_the_deviation(noise):
    starts_s = [1.996, 2.005, 2.002]
    found = find_arrival(swept(SWEEPS, starts_s) + hiss(np.random.default_rng(9), noise), RATE_HZ, SWEEPS)
    assert (found.time_s, found.deviation_s) == pytest.approx((2.001, np.std(starts_s, ddof=1)), abs=1e-4)


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize("noise", [2, 1e-4])
def test_sweeps_that_are_not_wholly_within_the_sound_have_no_delay(count, noise):
    random, sweeps, latest_s = np.random.default_rng(10), Sweeps(160, 1600, 1, count), 7 - count
    for start_s in (-2, -1.45, -0.7, -0.01, latest_s + 0.01, latest_s + 0.7, latest_s + 1.45, latest_s + 2):
        assert find_arrival(swept(sweeps, start_s) + hiss(random, noise), RATE_HZ, sweeps) is None
    assert find_arrival(swept(sweeps, 0)[: count * RATE_HZ - 1], RATE_HZ, sweeps) is None


@pytest.mark.parametrize("highest_heard_hz", [1600, 600])
def test_the_stated_deviation_is_the_true_one_also_if_only_the_low_frequencies_arrive(highest_heard_hz):
    random, ratios = np.random.default_rng(11), []
    gain = 1 / (1 + (fft.rfftfreq(len(TIME_S), 1 / RATE_HZ) / highest_heard_hz) ** 8)
    sweeps = fft.irfft(fft.rfft(swept(SWEEPS, 2.34567)) * gain)
    for _ in range(50):
        found = find_arrival(sweeps + hiss(random, 2), RATE_HZ, SWEEPS)
        ratios.append((found.time_s - 2.34567) / found.deviation_s)
    assert np.sqrt(np.mean(np.square(ratios))) == pytest.approx(1, abs=0.3)


def test_at_0_db_the_azimuth_is_within_2_degrees_all_round():
    random = np.random.default_rng(4)
    for azimuth_deg in range(5, 360, 20):
        arrivals = [
            find_arrival(heard(random, each), RATE_HZ, SWEEPS) for each in delays_s(TETRAHEDRON, azimuth_deg, 10)
        ]
        found = find_direction(TETRAHEDRON, arrivals)
        assert found.plausible
        assert (found.azimuth_deg, found.elevation_deg) == pytest.approx((azimuth_deg, 10), abs=2)


def test_a_flat_array_gives_no_elevation_and_a_line_gives_nothing():
    found = find_direction(TETRAHEDRON[1:], exact(delays_s(TETRAHEDRON[1:], 337, 5)))
    assert (found.azimuth_deg, found.elevation_deg) == (pytest.approx(337), None)
    line = [(0, 0, 1), (1, 1, 2), (2, 2, 1), (3, 3, 1)]
    assert find_direction(line, exact(delays_s(line, 337, 5))) is None


def test_swapped_cables_are_noticed_when_there_is_a_microphone_to_spare():
    positions = [*TETRAHEDRON, (2, 1, 2), (-1, 2, 2)]
    times_s = delays_s(positions, 337, 5)
    assert find_direction(positions, exact(times_s)).plausible
    assert not find_direction(positions, exact(times_s[[0, 2, 1, 3, 4, 5]])).plausible
