"""A line's power as a function of time: what fading can explain, and what it may have hidden."""

import math

import numpy as np
from scipy import fft, ndimage

from dsp.tones.interference import PASSING_PEAKEDNESS, peakedness
from dsp.tones.profile import Profile
from dsp.tones.spread import Spread

# Compared with the line's usual power. Rayleigh fading exceeds the first in fewer than one shot in 1000.
_SPIKE, _SPIKE_EDGE = 12.0, 2.0
_SPIKE_OVER_MEAN = 6.0


class Fading:
    """`mean_square` is that of the tone, and `noise` the noise within `width`."""

    def __init__(self, profile: Profile, width: int, mean_square: float, noise: float) -> None:
        self._profile, self._width = profile, width
        self._tone_share = max(0, mean_square) / (max(0, mean_square) + noise)
        near, spectrum = profile.within(width), profile.band.spectrum
        size = fft.next_fast_len(max(64, 4 * width))
        count = round(size * spectrum.length_s * spectrum.bin_hz)
        bins = np.array([profile.bins[:, near], [part.steady[near] for part in profile.parts]])
        self._seen, steady = (np.abs(np.fft.ifft(bins, size, norm="ortho")[..., :count]) ** 2).sum(axis=1)
        noises = np.sum([part.noise for part in profile.parts], axis=0)
        noises = ndimage.uniform_filter1d(noises, max(1, len(profile.power) // (2 * width)))
        noises = noises[np.arange(count) * len(noises) // count]
        # What a steady tone and the noise would give.
        self._expected = max(0, mean_square) * steady / len(profile.parts) + noise * noises / noises.sum()

    def spikes(self) -> float:
        """The power in moments that are too strong for fading. It most likely belongs to a passing sound."""
        least = self._expected.mean()
        expected = np.maximum(self._expected, least)
        ratios, counts = self._seen / expected, self._expected > least / 2
        if ratios.max() < _SPIKE_OVER_MEAN and peakedness(ratios[counts]) < PASSING_PEAKEDNESS:
            return 0.0
        # With Rayleigh fading, 70 % of the time is below 1.2 times the mean.
        usual = max(float(np.quantile(ratios[counts], 0.7)) / 1.2, 1 - self._tone_share)
        labels, _ = ndimage.label(ratios > _SPIKE_EDGE * usual)
        is_spike = np.isin(labels, labels[ratios > _SPIKE * usual])
        return float(np.sum((self._seen - usual * expected)[is_spike]))

    def hidden_deviation(self) -> float:
        """The relative standard deviation that fading gives the result, because the moments do not count equally."""
        profile = self._profile
        # 0 for a steady tone and 1 for Rayleigh fading. What cannot be seen in the noise is taken to fade fully.
        seen = float(np.sum((self._seen - self._expected) ** 2) / np.sum(self._expected**2))
        scintillation = min(1, 2 * seen + 2 * (1 - self._tone_share))
        # Wander widens a line without making it fade faster. The width holds about 2.5 standard deviations.
        rate = max(1, min(self._width, Spread().width(profile)) / 2.5)
        uneven = [part.counted - part.sounding for part in profile.parts]
        power = np.abs(np.fft.rfft(uneven, len(profile.power))[:, : math.ceil(4 * rate)]) ** 2
        shape = np.exp(-0.5 * (np.arange(power.shape[1]) / rate) ** 2)
        variance = float(power.mean(axis=0) @ shape) / (shape.sum() - 0.5)
        # The power in the line's skirts depends on how strong the tone was at its two ends.
        # So does the energy under the window's tapers, and a strong end is not rare.
        ends = math.hypot(1 - profile.shares[self._width], profile.parts[0].sounding @ (1 - profile.band.window**2))
        return math.sqrt(scintillation * (variance + ends**2 / 2))
