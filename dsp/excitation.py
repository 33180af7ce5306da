"""The signals that the station plays. Each starts and ends at zero."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

RAMP_S = 0.25

# The choice of phases can lower the peak only if the sum of the tones is periodic. Its period is at most 2 s if all
# tones lie on this grid.
_GRID_HZ = 0.5
_POINTS_PER_CYCLE = 8
_MOST_SINES = 400_000  # evaluated in each step of the search


def effective_duration_s(duration_s: float) -> float:
    """How long the signal would last without ramps and with the same energy.

    A ramp has 3/8 of the energy that the full amplitude would have in the same time.
    """
    return duration_s - 2 * RAMP_S * (1 - 3 / 8)


@dataclass(frozen=True)
class Multitone:
    """Simultaneous sines. No sample of their sum exceeds `peak`."""

    frequencies_hz: tuple[float, ...]
    amplitudes: tuple[float, ...]
    phases: tuple[float, ...]
    peak: float

    def samples(self, duration_s: float, sample_rate_hz: float) -> NDArray[np.float32]:
        time_s = np.arange(round(duration_s * sample_rate_hz)) / sample_rate_hz
        total = np.zeros(len(time_s))
        for frequency_hz, amplitude, phase in zip(self.frequencies_hz, self.amplitudes, self.phases, strict=True):
            total += amplitude * np.sin(2 * np.pi * frequency_hz * time_s + phase)
        return _ramped(total, RAMP_S * sample_rate_hz)


@cache
def multitone(frequencies_hz: tuple[float, ...], amplitudes: tuple[float, ...]) -> Multitone:
    """Build a multitone whose phases give a low crest factor, to get the most sound from the amplifier's range."""
    count, grid_steps = len(frequencies_hz), [frequency_hz / _GRID_HZ for frequency_hz in frequencies_hz]
    schroeder = -np.pi * np.arange(count) * np.arange(1, count + 1) / count
    cycles = np.round(grid_steps) / math.gcd(*map(round, grid_steps))  # of each tone in one period
    points = _POINTS_PER_CYCLE * int(cycles.max())
    if count == 1 or not all(step.is_integer() for step in grid_steps) or points * count > _MOST_SINES:
        return Multitone(frequencies_hz, amplitudes, tuple(schroeder), sum(amplitudes))

    def turns(points: int) -> NDArray[np.complex128]:
        return np.asarray(np.exp(2j * np.pi * np.outer(np.arange(points) / points, cycles)) * amplitudes)

    phases = _flatten(turns(points), schroeder)
    # Between the points of the finer grid the sum can be a little higher.
    peak = np.abs((turns(8 * points) @ np.exp(1j * phases)).imag).max() / math.cos(math.pi / (8 * _POINTS_PER_CYCLE))
    return Multitone(frequencies_hz, amplitudes, tuple(phases), float(peak))


def _flatten(turns: NDArray[np.complex128], phases: NDArray[np.float64]) -> NDArray[np.float64]:
    """Find phases that lower the peak of the sum, by minimising p-norms of rising order, which approach the peak."""
    from scipy import optimize  # slow, and the config imports this module in every process

    def log_norm(phases: NDArray[np.float64], order: int) -> tuple[float, NDArray[np.float64]]:
        rotations = np.exp(1j * phases)
        total = (turns @ rotations).imag
        peak = np.abs(total).max()
        weights = (total / peak) ** (order - 1)
        moment = weights @ total
        return math.log(peak) + math.log(moment / peak) / order, ((weights @ turns) * rotations).real / moment

    for order in (8, 64):
        phases = optimize.minimize(log_norm, phases, args=(order,), jac=True, method="L-BFGS-B", tol=1e-4).x
    return phases


def tone(frequency_hz: float, duration_s: float, sample_rate_hz: float) -> NDArray[np.float32]:
    """A single tone of amplitude 1, with a ramp at each end."""
    return multitone((frequency_hz,), (1.0,)).samples(duration_s, sample_rate_hz)


@dataclass(frozen=True)
class Sweeps:
    """Linear sweeps of amplitude 1. They go alternately up and down, so that one is not mistaken for the next."""

    low_hz: float
    high_hz: float
    each_s: float
    count: int

    def parts(self, sample_rate_hz: float) -> list[NDArray[np.float32]]:
        time_s = np.arange(round(self.each_s * sample_rate_hz)) / sample_rate_hz
        parts = []
        for index in range(self.count):
            first_hz, last_hz = (self.high_hz, self.low_hz) if index % 2 else (self.low_hz, self.high_hz)
            cycles = first_hz * time_s + (last_hz - first_hz) * time_s**2 / (2 * self.each_s)
            parts.append(_ramped(np.sin(2 * np.pi * cycles), self.each_s * sample_rate_hz / 10))
        return parts


def _ramped(samples: NDArray[np.float64], ramp_frames: float) -> NDArray[np.float32]:
    # Read from a continuous curve, so that the signal is the same at every sample rate.
    frames_from_an_end = np.minimum(np.arange(len(samples)), np.arange(len(samples), 0, -1))
    edge = frames_from_an_end < ramp_frames
    samples[edge] *= np.sin(np.pi / 2 * frames_from_an_end[edge] / ramp_frames) ** 2
    return samples.astype(np.float32)
