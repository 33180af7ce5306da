"""Weights in time: a moment counts less when its noise is strong compared with the tone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.tones.band import BLOCK_S, Band
from dsp.tones.burst import Burst, find_burst

_FADING_SHARE = 0.0015  # the usual bandwidth of a line, as a share of its frequency


@dataclass(frozen=True)
class WeightedBand:
    """A band after the weighting, scaled so that the powers of the tone's bins add up to its mean square."""

    band: Band
    bins: NDArray[np.complex128]
    steady: NDArray[np.complex128]  # the bins that a steady tone with a mean square of 1 would have
    noise: NDArray[np.float64]  # each moment's share of the noise
    sounding: NDArray[np.float64]  # each moment's share of a steady tone's energy
    counted: NDArray[np.float64]  # the same after the weighting


def weigh(bands: Sequence[Band], burst_s: float | None = None) -> list[WeightedBand]:
    """Weigh the bands of one channel. The tones last throughout, or sound together for `burst_s`."""
    densities, burst = [_tone_density(*band.blocks) for band in bands], None
    if burst_s and bands:
        densities = [density * bands[0].spectrum.length_s / burst_s for density in densities]
        burst = find_burst(bands, densities, burst_s)
    return [_weighted(band, density, burst) for band, density in zip(bands, densities, strict=True)]


def _tone_density(seen: NDArray[np.float64], noise: NDArray[np.float64]) -> float:
    """What the tone adds to each block, roughly: the most likely value for a tone with Rayleigh fading."""
    density, excess = float(seen.mean()), seen - noise
    for _ in range(4):
        weights = (noise + density) ** -2
        density = max(0.0, float(weights @ excess / weights.sum()))
    return density


def _weighted(band: Band, density: float, burst: Burst | None) -> WeightedBand:
    """The weight 1 / (noise + tone) gives the least error when the tone may fade in the moments that count less."""
    spectrum = band.spectrum
    line_hz = _FADING_SHARE * band.frequency_hz + 2 / spectrum.length_s
    tone = density * max(1, 1 / (line_hz * BLOCK_S))
    weights = (band.noise.min() + tone) / (band.noise + tone)
    if burst:
        # Outside the burst there is only noise, or the echo of a strong tone.
        weights *= np.maximum(burst.gate(band.times_s), tone / (tone + 10 * band.noise))
        sounding = burst.envelope(band.times_s) ** 2
        sounding /= sounding.sum()
        seen = weights * np.sqrt(sounding * burst.duration_s / spectrum.window_s)
    else:
        sounding = np.full(len(weights), 1 / len(weights))
        seen = weights * band.window / np.linalg.norm(band.window)
    gain = np.linalg.norm(seen)
    bins, steady = band.to_bins(np.array([band.signal * weights, seen]) / gain)
    noise = band.noise * (weights * band.window) ** 2
    return WeightedBand(band, bins, steady, noise / noise.sum(), sounding, (seen / gain) ** 2)
