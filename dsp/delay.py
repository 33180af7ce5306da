"""Finds the arrival time of the sweeps by cross-correlation.

Each sweep is correlated separately and the envelopes are added, because turbulence changes the phase from one sweep to
the next and the ground shifts the phase too. If sound comes by several paths, the strongest path is used.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.excitation import Sweeps

# Noise alone gets this far above its median less than once in 10,000 shots.
LEAST_QUALITY_DB = 10.0
_WHITENING_HZ = 20
_LEAST_SHARE = 1 / 6  # Most sweeps must reach this share of the strongest sweep's correlation.


@dataclass(frozen=True)
class Arrival:
    time_s: float  # from the first sample to the start of the first sweep
    deviation_s: float  # the smallest standard deviation possible in this noise (Cramér–Rao bound)
    quality_db: float  # the correlation's peak relative to its median


def find_arrival(samples: NDArray[np.floating], sample_rate_hz: float, sweeps: Sweeps) -> Arrival | None:
    """Find the sweeps in `samples`, which must contain them completely. None if they are not well above the noise."""
    from scipy import fft, ndimage  # slow, and the config imports this module in every process

    if not np.isfinite(samples).all() or not np.ptp(samples):
        return None
    size = fft.next_fast_len(len(samples))
    spectrum = fft.rfft(samples - np.mean(samples, dtype=float), size)
    # Whitening keeps hum, and the few bands in which the loudspeaker is strongest, from dominating the result.
    density = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, round(_WHITENING_HZ * size / sample_rate_hz))
    bins_hz = fft.rfftfreq(size, 1 / sample_rate_hz)
    swept = (sweeps.low_hz <= bins_hz) & (bins_hz <= sweeps.high_hz)
    spectrum = swept * spectrum / np.sqrt(np.maximum(density, 1e-12 * density.max()))

    parts = sweeps.parts(sample_rate_hz)
    lags = len(samples) - sum(map(len, parts))
    powers = np.zeros((len(parts), lags))
    for index, part in enumerate(parts):
        # Transforming one side of the spectrum back gives the analytic signal.
        correlation = fft.ifft(spectrum * np.conj(fft.rfft(part, size)), size)
        powers[index] = np.abs(correlation[index * len(part) :][:lags]) ** 2

    power = powers.sum(axis=0)
    peak = 1 + int(np.argmax(power[1:-1]))
    quality = float(power[peak] / np.median(power))
    if 10 * math.log10(quality) < LEAST_QUALITY_DB:
        return None
    if np.median(powers[:, peak]) < _LEAST_SHARE * powers[:, peak].max():
        return None  # When the sweeps come seconds early or late, the last can be mistaken for the first.
    before, at, after = np.log(power[peak - 1 : peak + 2])
    between = (before - after) / (2 * (before - 2 * at + after))
    rms_bandwidth_hz = (sweeps.high_hz - sweeps.low_hz) / math.sqrt(12)
    deviation_s = 1 / (2 * math.pi * rms_bandwidth_hz * math.sqrt(2 * sweeps.count * (quality - 1)))
    return Arrival(float(peak + between) / sample_rate_hz, deviation_s, 10 * math.log10(quality))
