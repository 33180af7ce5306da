import numpy as np
import pytest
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
