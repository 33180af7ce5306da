"""The weighted spectrum around a tone, summed over one or more microphones.

A width is a number of bins on each side of the tone's own bin.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.tones.weighting import WeightedBand

Widths = NDArray[np.int64]

_LEAST_FLANK_HZ, _FLANK_SHARE, _LEAST_FLANK_BINS = 8.0, 0.025, 80
_LINE_OVER_MEDIAN = 8


class Profile:
    """`gains` turn each microphone's mean square into its share of the result.

    Powers are added, not pressures. So the result is right for any coherence and any phases between the microphones.
    """

    def __init__(self, parts: Sequence[WeightedBand], gains: Sequence[float]) -> None:
        self.parts, self.band = parts, parts[0].band
        self.bins = np.array([part.bins * math.sqrt(gain) for part, gain in zip(parts, gains, strict=True)])
        self.powers = self.bins.real**2 + self.bins.imag**2
        self.power = self.powers.sum(axis=0)
        centre, reach = self.band.centre, self.band.reach
        above, below = slice(centre, centre + reach + 1), slice(centre, centre - reach - 1, -1)
        # The power within each width. Each side has half of the tone's own bin.
        self.sides = np.cumsum([self.power[above], self.power[below]], axis=1) - self.power[centre] / 2
        self.totals = self.sides[0] + self.sides[1]
        steady = (np.abs([part.steady[above] for part in parts]) ** 2).sum(axis=0) / len(parts)
        self.shares = 2 * np.cumsum(steady) - steady[0]  # of a steady tone; the weights and ramps spread the rest

        far = self.power[self.flanks(reach)]
        # The noise in each bin, roughly. It is read beyond the widest line, so no line needs to be known.
        self.far_noise = float(
            np.minimum(far, _LINE_OVER_MEDIAN * np.partition(far, len(far) // 2)[len(far) // 2]).mean()
        )
        # How many neighbouring bins count as one independent value at a microphone. Bursts of noise make it more.
        self.correlated_bins = len(self.power) * sum(float(part.noise @ part.noise) for part in parts) / len(parts)
        # In theory, the variance of a sum of n bins is n × scatter × noise².
        self.scatter = self.correlated_bins / self._independent_microphones(far)

    def within(self, width: int) -> slice:
        return slice(self.band.centre - width, self.band.centre + width + 1)

    def flanks(self, gap: int) -> NDArray[np.intp]:
        """The bins on both sides from which the noise is read. They begin beyond the width `gap` if there is room."""
        band = self.band
        extent_hz = max(_LEAST_FLANK_HZ, _FLANK_SHARE * band.frequency_hz)
        extent = max(_LEAST_FLANK_BINS, extent_hz / band.spectrum.bin_hz)
        near = np.flatnonzero(band.is_free & (band.distances > gap) & (band.distances <= gap + extent))
        return near if len(near) >= 8 else np.flatnonzero(band.is_free)

    def shared_noise(self, width: int) -> float:
        """How much of the product of tone and noise is left in the sum over the microphones.

        It is 1 if they have the same noise and the same tone, and 1 / their number if either is independent.
        """
        if len(self.parts) == 1:
            return 1.0
        far = self.powers[:, self.flanks(self.band.reach)]
        far = np.minimum(far, _LINE_OVER_MEDIAN * np.median(far, axis=1, keepdims=True))
        # The correlation of two powers is the square of the coherence. Chance alone gives some.
        chance = 2 * math.sqrt(self.correlated_bins / far.shape[1])
        correlation = np.corrcoef(far)
        coherence = np.sqrt(np.where(correlation > min(chance, 0.5), correlation, 0))
        noise = np.sqrt(far.mean(axis=1) / far.mean(axis=1).sum())
        line = self.bins[:, self.within(width)]
        tone = np.abs(line @ line.conj().T)
        return float(noise @ (tone * coherence) @ noise / np.trace(tone))

    def _independent_microphones(self, far: NDArray[np.float64]) -> float:
        """How many the microphones are worth: their number in independent noise, and 1 in the same noise."""
        if len(self.parts) == 1:
            return 1.0
        # For two sums of m independent powers, the variance of (a - b) / (a + b) is 1 / (2 m + 1).
        lag = min(round(2 * self.correlated_bins), len(far) // 2)
        variance = float(np.mean(((far[lag:] - far[:-lag]) / (far[lag:] + far[:-lag])) ** 2))
        return min(max(1, (1 / variance - 1) / 2), len(self.parts))
