"""The power of a spectral line of unknown width, in steady noise. The detector finds mains hum with it.

Turbulence widens a tone. The spectrum around the tone is summed over a series of growing widths (the ladder), and the
noise is subtracted. The tone is detected if the sum for some width is significantly above the noise. It is measured
over the narrowest width outside which no significant power is left.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.excitation import RAMP_S
from dsp.tones.spectrum import BINS_PER_RESOLUTION, Noise, Spectrum

_FALSE_ALARM_PROBABILITY = 0.002
_LADDER_RATIO = 1.4
_RING_SIGNIFICANCE = 0.01
# Choosing the width from the data scatters the result more than a fixed width would. Found by Monte Carlo.
_CHOICE_FACTOR = 1.03


@dataclass(frozen=True)
class Line:
    """`mean_square` is that of the tone while it sounds, and `deviation` its standard deviation."""

    detected: bool
    mean_square: float
    deviation: float
    half_width_hz: float
    noise: Noise


def find_line(spectrum: Spectrum, frequency_hz: float, burst_s: float | None = None) -> Line:
    noise = spectrum.noise(frequency_hz)
    widest_hz = spectrum.widest_hz(frequency_hz)
    near = spectrum.around(frequency_hz, widest_hz)
    distances_hz = np.abs(np.arange(near.start, near.stop) * spectrum.bin_hz - frequency_hz)
    narrowest_hz = BINS_PER_RESOLUTION * spectrum.bin_hz
    steps = round(math.log(widest_hz / narrowest_hz, _LADDER_RATIO)) + 1
    inside = distances_hz <= np.geomspace(narrowest_hz, widest_hz, steps)[:, None]
    totals, bins = inside @ spectrum.power[near], inside.sum(axis=1)

    detected = bool(noise.chance_of(totals, bins).min() < _FALSE_ALARM_PROBABILITY / steps)
    step = _choose_width(totals, bins, noise) if detected else -1
    excess = float(totals[step] - bins[step] * noise.per_bin)
    half_width_hz = float(bins[step]) * spectrum.bin_hz / 2
    if burst_s:
        seen_share = burst_s / spectrum.window_s * (1 - _skirt_share(half_width_hz, burst_s, RAMP_S))
    else:
        seen_share = 1 - _skirt_share(half_width_hz, spectrum.window_s, spectrum.taper_s)
    deviation = _CHOICE_FACTOR * noise.deviation(excess, bins[step])
    return Line(detected and excess > 0, excess / seen_share, deviation / seen_share, half_width_hz, noise)


def _choose_width(totals: NDArray[np.float64], bins: NDArray[np.int64], noise: Noise) -> int:
    """`totals` is the power within each width of the ladder, and `bins` the number of bins there."""
    step = int(np.argmax((totals - bins * noise.per_bin) / np.sqrt(bins)))
    while step < len(bins) - 1:
        ring_bins = np.maximum(bins[step + 1 :] - bins[step], 1)
        rings = noise.chance_of(np.maximum(totals[step + 1 :] - totals[step], 0), ring_bins)
        step += 1  # One step more in any case, for the skirts that are too weak to show.
        if rings.min() > _RING_SIGNIFICANCE:
            break
    return step


@lru_cache(maxsize=1024)
def _skirt_share(half_width_hz: float, duration_s: float, ramp_s: float) -> float:
    """The share of a tone's energy that its raised-cosine ramps spread more than `half_width_hz` from its frequency."""
    offsets_hz = np.geomspace(half_width_hz, half_width_hz + 4 / ramp_s, 200)
    ramp_gain = (np.sinc(offsets_hz * ramp_s + 0.5) + np.sinc(offsets_hz * ramp_s - 0.5)) * np.pi / 4
    return float(np.trapezoid((ramp_gain / offsets_hz) ** 2, offsets_hz)) / (np.pi**2 * duration_s)
