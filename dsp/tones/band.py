"""The band around one tone as a function of time, and the noise of each moment in it."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from dsp.tones.spectrum import Spectrum, ramped

BLOCK_S = 0.25
# A travel time that wanders by 5 ms rms spreads a tone by up to this share of its frequency.
GREATEST_SPREAD = 0.018
_LEAST_HALF_BAND_HZ, _HALF_BAND_SHARE = 30.0, 0.05
_FLOOR_STEP_HZ = 3.0
# Noise exceeds the first in hardly any bin. With the second, the weights in time spread a line over the tone.
_LINE_OVER_FLOOR, _STRONG_LINE_OVER_FLOOR = 15, 300
# In independent values: the averages that follow a click and a gust.
_FAST_AVERAGE, _SLOW_AVERAGE = 5, 49
_CLICK_OVER_GUST = 2.5


class Band:
    """The bins around a tone, without strong lines beside it. The tone is at the index `centre`.

    Distances are in bins from there: a line is at most `widest` wide on each side, or `reach` if the travel time
    wanders. `noise` is the noise's power in each moment. The arrays in time start with the first sample.
    """

    def __init__(self, spectrum: Spectrum, frequency_hz: float) -> None:
        self.spectrum, self.frequency_hz = spectrum, frequency_hz
        self.widest = math.floor(spectrum.widest_hz(frequency_hz) / spectrum.bin_hz)
        nearest_hz = min((abs(hz - frequency_hz) for hz in spectrum.tones_hz if hz != frequency_hz), default=math.inf)
        self.reach = max(self.widest, int(min(GREATEST_SPREAD * frequency_hz, nearest_hz / 3) / spectrum.bin_hz))
        self.next_tone = nearest_hz / spectrum.bin_hz
        half_hz = min(max(_LEAST_HALF_BAND_HZ, _HALF_BAND_SHARE * frequency_hz), frequency_hz / 2)
        size = fft.next_fast_len(2 * max(round(half_hz / spectrum.bin_hz), self.reach + 16))
        self.centre = size // 2
        self.distances = np.abs(np.arange(size) - self.centre)
        indices = np.arange(size) + (round(frequency_hz / spectrum.bin_hz) - self.centre)
        exists = (indices > 0) & (indices < len(spectrum.bins))
        self.is_free = exists & ~spectrum.is_tone.take(indices, mode="clip") & (self.distances > self.widest)
        if np.count_nonzero(self.is_free & (self.distances > self.reach)) < 8:
            raise ValueError(f"the tones leave no room to read the noise around {frequency_hz:g} Hz")

        self.step_s = 1 / (size * spectrum.bin_hz)
        self.times_s = np.arange(min(size, math.ceil(spectrum.length_s / self.step_s))) * self.step_s
        self.window = ramped(self.times_s, 0, spectrum.length_s, spectrum.taper_s)
        bins = spectrum.bins.take(indices, mode="clip") * exists
        power = bins.real**2 + bins.imag**2
        floor = self._floor(power)
        self.floor_per_bin = float(floor[self.centre])
        self.bins, self.noise = self._separate(bins, power, floor)
        self.signal = self.to_time(self.bins)

    def to_time(self, bins: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The complex envelope, with the tone at 0 Hz."""
        shifted = np.concatenate([bins[self.centre :], bins[: self.centre]])
        return np.fft.ifft(shifted, norm="ortho")[: len(self.times_s)]

    def to_bins(self, signals: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The inverse of `to_time`, for each row."""
        bins = np.fft.fft(signals, len(self.bins), norm="ortho")
        return np.concatenate([bins[:, -self.centre :], bins[:, : -self.centre]], axis=1)

    @cached_property
    def blocks(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each `BLOCK_S`: the spectral density at the tone's frequency, and that of the noise."""
        edges = np.round(np.arange(int(self.spectrum.length_s / BLOCK_S) + 1) * BLOCK_S / self.step_s).astype(int)
        starts, end, frames = edges[:-1], edges[-1], BLOCK_S / self.step_s
        sums = np.add.reduceat(self.signal[:end], starts)
        return np.abs(sums) ** 2 / frames, np.add.reduceat(self.noise[:end], starts) / frames

    def _separate(
        self, bins: NDArray[np.complex128], power: NDArray[np.float64], floor: NDArray[np.float64]
    ) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
        """The bins without strong lines beside the tone, and the noise's power in each moment."""
        is_own = self.distances <= self.reach
        over = np.where(is_own, 0, ndimage.maximum_filter1d(power, 5) / floor)
        kept = bins / np.maximum(over / _STRONG_LINE_OVER_FLOOR, 1)
        # The tone's bins take part unless they stand out. If they did not, the weights would favour them over the noise
        # beside them, and noise would pass for a tone.
        own_gain = self.floor_per_bin / max(self.floor_per_bin, power[is_own].mean())
        flattening = np.sqrt(self.floor_per_bin / floor) / np.maximum(over / _LINE_OVER_FLOOR, 1)
        flat = bins * np.where(is_own, own_gain, flattening)
        intensity = np.abs(self.to_time(flat)) ** 2
        return kept, _noise_of_the_moment(intensity + 1e-9 * self.floor_per_bin, self.window)

    def _floor(self, power: NDArray[np.float64]) -> NDArray[np.float64]:
        """The smooth spectrum of the noise, in which lines play no part."""
        free = np.flatnonzero(self.is_free & (self.distances > self.reach))
        step = min(len(free), max(16, round(_FLOOR_STEP_HZ / self.spectrum.bin_hz)))
        groups = free[: len(free) // step * step].reshape(-1, step)
        medians = np.partition(power[groups], step // 2)[:, step // 2] / math.log(2)
        medians = ndimage.median_filter(medians, 5, mode="nearest") + np.finfo(np.float32).tiny
        return np.asarray(np.interp(np.arange(len(power)), groups[:, step // 2], medians))


def _noise_of_the_moment(intensity: NDArray[np.float64], window: NDArray[np.float64]) -> NDArray[np.float64]:
    fast = _smooth(intensity, _FAST_AVERAGE) / np.maximum(_smooth(window**2, _FAST_AVERAGE), 0.1)
    fast = np.maximum(fast, 1e-9 * fast.max())
    # The mean of the logarithm, so that a click does not spoil the second around it. It reads 7 % low.
    slow = 1.07 * np.exp(_smooth(np.log(fast), _SLOW_AVERAGE))
    # Steady noise gets equal weights, and the result never rests on a few quiet moments alone.
    quiet = 1.15 * np.partition(slow, len(slow) // 4)[len(slow) // 4]
    gusts = np.maximum(slow, quiet)
    return np.asarray(gusts * np.maximum(1, fast / (_CLICK_OVER_GUST * gusts)))


def _smooth(values: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    return np.asarray(ndimage.uniform_filter1d(ndimage.uniform_filter1d(values, count), count))
