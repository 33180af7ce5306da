"""The signals that the station plays. Each starts and ends at zero."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

RAMP_S = 0.25


def effective_duration_s(duration_s: float) -> float:
    """How long the signal would last without ramps and with the same energy. A ramp holds 3/8 of its share."""
    return duration_s - 2 * RAMP_S * (1 - 3 / 8)


def tones(frequencies_hz: Sequence[float], duration_s: float, sample_rate_hz: float) -> NDArray[np.float32]:
    """Simultaneous sines, each of amplitude 1, in Schroeder's phases so that their peaks do not coincide."""
    time_s = np.arange(round(duration_s * sample_rate_hz)) / sample_rate_hz
    total = np.zeros(len(time_s))
    for index, frequency_hz in enumerate(frequencies_hz):
        total += np.sin(2 * np.pi * frequency_hz * time_s - np.pi * index * (index + 1) / len(frequencies_hz))
    return _ramped(total, RAMP_S * sample_rate_hz)


def sweep(low_hz: float, high_hz: float, duration_s: float, sample_rate_hz: float) -> NDArray[np.float32]:
    """A linear sweep of amplitude 1."""
    time_s = np.arange(round(duration_s * sample_rate_hz)) / sample_rate_hz
    cycles = low_hz * time_s + (high_hz - low_hz) * time_s**2 / (2 * duration_s)
    return _ramped(np.sin(2 * np.pi * cycles), len(time_s) / 10)


def _ramped(samples: NDArray[np.float64], ramp_frames: float) -> NDArray[np.float32]:
    rise = np.sin(np.linspace(0, np.pi / 2, round(ramp_frames))) ** 2
    samples[: len(rise)] *= rise
    samples[-len(rise) :] *= rise[::-1]
    return samples.astype(np.float32)
