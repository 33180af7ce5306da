"""The fine spectrum of one section of audio, and the noise in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from dsp.decibels import THIRD_OCTAVE_EDGE

MIN_DURATION_S = 1.0
# Bins at half the resolution make a line's sum independent of where it falls between them.
BINS_PER_RESOLUTION = 2
_LONGEST_TAPER_S = 0.5


@dataclass(frozen=True)
class Noise:
    """The noise around a tone, estimated from `bins` bins.

    Neighbouring bins are correlated: `bins_per_freedom` of them count as one independent value.
    """

    per_bin: float
    bins: int
    bins_per_freedom: float

    @property
    def is_bursty(self) -> bool:
        return self.bins_per_freedom > 2 * BINS_PER_RESOLUTION

    def chance_of(self, total: NDArray[np.float64], bins: NDArray[np.int64]) -> NDArray[np.float64]:
        """How likely noise alone is to put this much power into so many bins (an F test)."""
        freedom, flank_freedom = 2 * bins / self.bins_per_freedom, 2 * self.bins / self.bins_per_freedom
        return np.asarray(special.fdtrc(freedom, flank_freedom, total / (bins * self.per_bin)))

    def deviation(self, line: float, bins: int) -> float:
        """The standard deviation of a line's power.

        It has three parts: the noise in the line's bins, the error of the noise estimate, and the product of line and
        noise.
        """
        variance = self.per_bin**2 * (bins + bins**2 / self.bins) + 2 * self.per_bin * max(line, 0)
        return math.sqrt(self.bins_per_freedom * variance)


class Spectrum:
    """A spectrum scaled so that the squared magnitudes of its bins add up to the mean square.

    The bins around `tones_hz` are never used to estimate the noise.
    """

    def __init__(self, samples: NDArray[np.floating], sample_rate_hz: float, tones_hz: Sequence[float]) -> None:
        self.length_s, self.tones_hz = len(samples) / sample_rate_hz, tones_hz
        if self.length_s < MIN_DURATION_S:
            raise ValueError(f"tones need at least {MIN_DURATION_S:g} s of sound, not {self.length_s:.3g} s")
        self.taper_s = min(_LONGEST_TAPER_S, self.length_s / 4)
        taper = np.sin(np.linspace(0, np.pi / 2, round(self.taper_s * sample_rate_hz), endpoint=False)) ** 2
        tapered = samples - samples.mean(dtype=np.float64)
        tapered[: len(taper)] *= taper
        tapered[-len(taper) :] *= taper[::-1]
        energy = len(samples) - 2 * float(np.sum(1 - taper**2))
        size = fft.next_fast_len(BINS_PER_RESOLUTION * len(samples), real=True)
        self.window_s = energy / sample_rate_hz
        self.bin_hz = sample_rate_hz / size
        self.bins = fft.rfft(tapered * math.sqrt(2 / (size * energy)), size)
        self.power = self.bins.real**2 + self.bins.imag**2
        self.is_tone = np.zeros(len(self.bins), dtype=bool)
        for tone_hz in tones_hz:
            self.is_tone[self.around(tone_hz, self.widest_hz(tone_hz))] = True

    def widest_hz(self, frequency_hz: float) -> float:
        """A line's greatest half width. It allows for turbulence, the clocks of two sound cards, and the window."""
        return max(0.5 + 0.0015 * frequency_hz, 5 * BINS_PER_RESOLUTION * self.bin_hz)

    def around(self, frequency_hz: float, half_width_hz: float) -> slice:
        first = max(1, math.ceil((frequency_hz - half_width_hz) / self.bin_hz))
        return slice(first, min(len(self.bins), math.floor((frequency_hz + half_width_hz) / self.bin_hz) + 1))

    def noise(self, frequency_hz: float) -> Noise:
        """Estimate the noise from equally wide bands on both sides of the tone, so that the noise's slope cancels."""
        widest_hz = self.widest_hz(frequency_hz)
        reach_hz = widest_hz + max(80 * self.bin_hz, 8, 0.02 * frequency_hz)
        near = self.around(frequency_hz, min(reach_hz, max(0.4 * frequency_hz, widest_hz + 8 * self.bin_hz)))
        offsets_hz = np.arange(near.start, near.stop) * self.bin_hz - frequency_hz
        power, flank = self.power[near], ~self.is_tone[near] & (np.abs(offsets_hz) > widest_hz)
        if flank.sum() < 8:
            raise ValueError(f"the tones leave no room to read the noise around {frequency_hz:g} Hz")
        # Foreign lines are not noise. Noise exceeds 12 times its median in one bin of 4000.
        flank &= power <= 12 * np.median(power[flank])
        # Noise that comes in bursts, as from a gust or a truck, makes more neighbouring bins correlated.
        envelope = np.abs(fft.ifft(self.bins[near] * flank, 2 * len(flank))) ** 2
        bins_per_freedom = max(BINS_PER_RESOLUTION, float(np.mean(envelope**2) / (2 * np.mean(envelope) ** 2)))
        return Noise(float(power[flank].mean()), int(flank.sum()), bins_per_freedom)

    def third_octave(self, frequency_hz: float) -> float:
        """The mean square in an ideal band around the frequency."""
        low, high = frequency_hz / THIRD_OCTAVE_EDGE, frequency_hz * THIRD_OCTAVE_EDGE
        return float(self.power[self.around((low + high) / 2, (high - low) / 2)].sum())

    def intensity(self, bins: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The mean square of a range of bins as a function of time, from the first sample to the last."""
        size = fft.next_fast_len(max(128, 2 * len(bins)))
        intensity = np.abs(fft.ifft(bins, size, norm="forward")) ** 2 * self.window_s * self.bin_hz
        return np.asarray(intensity[: round(size * self.length_s * self.bin_hz)])


def ramped(times_s: NDArray[np.float64], start_s: float, end_s: float, ramp_s: float) -> NDArray[np.float64]:
    """1 from start to end, with a raised-cosine ramp inside each of them, and 0 outside."""
    shape = (np.minimum(times_s - start_s, end_s - times_s) / ramp_s).clip(0, 1)
    on_ramp = (shape > 0) & (shape < 1)
    shape[on_ramp] = np.sin(np.pi / 2 * shape[on_ramp]) ** 2
    return np.asarray(shape)
