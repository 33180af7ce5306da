"""A close look at the correlation around one arrival of the sweeps: which frequencies make its peaks, and when."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.sweep_correlation import POINTS_PER_CELL

_MOST_SUB_BANDS = 6
_LEAST_CELLS_PER_SUB_BAND = 16  # to tell its peak from its noise
_LEAST_GAIN = 0.05
_LEAST_CURVATURE = 0.35  # Sweeps that arrive with their whole band give more than this between neighbouring points.
_INTERPOLATION_ERROR = 0.01


class Peak(NamedTuple):
    """In points of the correlation."""

    position: float
    deviation: float


class Peaks:
    """`values` has a row for each sweep, and `points` says roughly where each has its peak."""

    def __init__(self, values: NDArray[np.complex64], points: Sequence[int]) -> None:
        from scipy import fft  # slow, and the config imports this module in every process

        size = values.shape[1]
        count = int(np.clip(size // POINTS_PER_CELL // _LEAST_CELLS_PER_SUB_BAND, 1, _MOST_SUB_BANDS))
        # The swept band starts at bin 0. The bins that are left over go to the sub-band at the nearer end.
        places = (np.arange(size) / size * POINTS_PER_CELL + 1) % POINTS_PER_CELL - 1
        in_sub_band = np.clip((places * count).astype(int), 0, count - 1) == np.arange(count)[:, None, None]
        sub_bands = fft.ifft(fft.fft(values) * in_sub_band)
        self._amplitudes = sub_bands[:, range(len(points)), points] / np.sqrt(_noise_power(sub_bands))
        # Frequencies at which the sweeps did not arrive would add only noise, and narrow false peaks, to the timing.
        gains = np.maximum(1 - 2 / np.mean(np.abs(self._amplitudes) ** 2, axis=1), _LEAST_GAIN)
        self._values = np.tensordot(gains, sub_bands, axes=1)
        self._weights = 1 / _noise_power(self._values)

    def scores_beyond_a_third(self) -> NDArray[np.float64]:
        """Each sweep's power over the noise, without the third of the band in which it is strongest."""
        count, scores = len(self._amplitudes), []
        width = count // 3
        for amplitudes in self._amplitudes.T:
            first = np.argmax(np.convolve(np.abs(amplitudes) ** 2, np.ones(max(width, 1)), "valid"))
            scores.append(abs(amplitudes.sum() - amplitudes[first : first + width].sum()) ** 2 / (count - width))
        return np.array(scores)

    def nearest(self, rows: list[int], at: int) -> Peak:
        """The peak of the sum of these sweeps that is nearest to the point `at`."""
        values, weights = self._values[rows], self._weights[rows]
        power = weights @ np.abs(values) ** 2
        while 1 < at < len(power) - 2 and max(power[at - 1], power[at + 1]) > power[at]:
            at += 1 if power[at + 1] > power[at - 1] else -1
        # Fit a parabola to points that lie well down the peak's sides. The top of a wide peak is mostly noise.
        for step in range(1, min(at, len(power) - 1 - at) + 1):
            before, top, after = np.log(power[[at - step, at, at + step]])
            if (curvature := max(2 * top - before - after, 1e-6)) > _LEAST_CURVATURE:
                break
        between = step * np.clip((after - before) / (2 * curvature), -1, 1)

        # Noise tilts the peak, which then moves by the tilt divided by its curvature. This holds for any spectrum of
        # the sweeps and of the noise. The steady turning of the phase is no tilt, and is taken out.
        turns = values[:, [at, at + step]] * values[:, [at - step, at]].conj()
        turn = np.exp(1j * np.angle(weights @ turns.sum(axis=1)))
        slope_noise = _noise_power((values[:, 2 * step :] / turn - values[:, : -2 * step] * turn) / 2)
        tilt = math.sqrt(2 * np.sum(weights**2 * np.abs(values[:, at]) ** 2 * slope_noise))
        tilt *= math.exp(curvature / 4)  # The sides are lower than the top, so noise moves their logarithms more.
        deviation = step * tilt / (curvature * max(power[at] - len(rows), 1))
        return Peak(float(at + between), math.hypot(deviation, _INTERPOLATION_ERROR))


def _noise_power(values: NDArray[np.complex64]) -> NDArray[np.float64]:
    """The mean power along the last axis. It is found from the median, so that peaks do not count."""
    power = np.sort(np.abs(values[..., ::POINTS_PER_CELL]).astype(float) ** 2)
    return np.asarray(np.maximum(power[..., power.shape[-1] // 2] / math.log(2), 1e-60))
