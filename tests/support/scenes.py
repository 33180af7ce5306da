"""Sounds for the tone detector, made independently of it and of the station's simulator."""

import numpy as np
from scipy import fft, signal

RATE_HZ = 6000
TONES_HZ = [40, 80, 160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600]
SIGNAL_S, BACKGROUND_S = 30, 15
TIME_S = np.arange(SIGNAL_S * RATE_HZ) / RATE_HZ
# The spectrum of a line against the offset from its centre, in half widths.
SHAPES = {"gaussian": lambda x: np.exp(-np.log(2) * x**2), "flat": lambda x: 1.0 * (np.abs(x) <= 1)}


def pink(random, duration_s):
    """0 dB in each third octave."""
    frames = duration_s * RATE_HZ
    density = 1 / (np.maximum(fft.rfftfreq(frames, 1 / RATE_HZ), 5) * np.log(10**0.1))
    return fft.irfft(fft.rfft(random.standard_normal(frames)) * np.sqrt(density * RATE_HZ / 2), frames)


def fading_tones(random, levels_db, shape="gaussian"):
    """Rayleigh fading, ±0.05 Hz at 40 Hz to ±1 Hz at 1.6 kHz, from a clock that is 100 ppm off.

    Each tone has exactly its level over the 30 s.
    """
    total, slow_s = np.zeros(len(TIME_S)), np.arange(4096) / 32
    clock = 1 + random.choice([-1e-4, 1e-4])
    for frequency_hz, level_db in zip(TONES_HZ, np.broadcast_to(levels_db, len(TONES_HZ)), strict=True):
        offsets = fft.fftfreq(len(slow_s), slow_s[1]) / np.interp(frequency_hz, [40, 1600], [0.05, 1])
        slow = fft.ifft(np.sqrt(SHAPES[shape](offsets)) * (random.standard_normal((len(slow_s), 2)) @ [1, 1j]))
        envelope, phase = np.interp(TIME_S, slow_s, slow), 2 * np.pi * frequency_hz * clock * TIME_S
        tone = envelope.real * np.cos(phase) - envelope.imag * np.sin(phase)
        total += tone * 10 ** (level_db / 20) / tone.std()
    return total


def _harmonics(random, fundamental_hz, count, slope):
    phase = 2 * np.pi * np.cumsum(fundamental_hz) / RATE_HZ
    turn, harmonic, total = np.exp(1j * phase), 1, 0
    for number in range(1, count + 1):
        harmonic = harmonic * turn
        total = total + (harmonic * np.exp(1j * random.uniform(0, 7))).real / number**slope
    return total


def truck(random):
    """Engine harmonics with their Doppler glide, and tyre noise, swelling as it passes."""
    speed_m_s, closest_m = random.uniform(10, 25), random.uniform(15, 80)
    along_m = speed_m_s * (TIME_S - random.uniform(5, 25))
    distance_m = np.hypot(along_m, closest_m)
    firing_hz = random.uniform(25, 70) / (1 + speed_m_s / 340 * along_m / distance_m)
    return closest_m / distance_m * (20 * _harmonics(random, firing_hz, 30, 0.7) + 2 * pink(random, SIGNAL_S))


def speech(random):
    """A few phrases of voiced syllables with a moving pitch."""
    pitch_hz = random.uniform(100, 220) * np.exp(0.1 * np.interp(TIME_S, np.arange(120) / 4, random.normal(size=120)))
    syllables = np.maximum(0, np.sin(2 * np.pi * 3.7 * TIME_S + random.uniform(0, 7))) ** 2
    phrases = sum(np.abs(TIME_S - start_s) < 1.5 for start_s in random.uniform(2, 28, random.integers(1, 5)))
    return 20 * syllables * phrases * _harmonics(random, pitch_hz, 10, 0.8)


def gusts(random):
    rumble = signal.sosfilt(signal.butter(1, 60, fs=RATE_HZ, output="sos"), pink(random, SIGNAL_S))
    swells = sum(np.exp(-(((TIME_S - at_s) / random.uniform(0.3, 2)) ** 2)) for at_s in random.uniform(0, 30, 3))
    return 15 * swells * rumble


def hum(random, duration_s=SIGNAL_S):
    mains_hz = np.full(duration_s * RATE_HZ, 50 + random.uniform(-0.02, 0.02))
    return 10 ** random.uniform(-1, 0.7) * _harmonics(random, mains_hz, 33, 0.5)


def disturbed(random, kind):
    """What `kind` adds to the background and to the signal."""
    if kind == "hum":
        return np.split(hum(random, BACKGROUND_S + SIGNAL_S), [BACKGROUND_S * RATE_HZ])
    return 0, {"truck": truck, "speech": speech, "gusts": gusts, "hum that starts with the shot": hum}[kind](random)
