"""The cross-correlation of a sound with each of the sweeps, and the noise in it.

Only the swept band is kept, shifted down to 0 Hz, so the cost hardly depends on the sample rate. A cell is the step in
time that the sweeps can resolve: one divided by their bandwidth.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.decibels import MEAN_PER_MEDIAN
from dsp.excitation import Sweeps

POINTS_PER_CELL = 3

_WHITENING_HZ = 20
_EDGE_S = 0.01  # Without a fade, loud rumble would make a click at each end of the sound.
_NOISE_CELLS = (100, 400)  # The noise at a lag is the mean over half a sweep around it, within these limits.
_PEAK_RATIO = 6  # In that mean, a peak counts as at most this many times the noise.
_FRAME_S = 0.045
_QUIETEST_PCT = 10
_CLICK_BINS, _WHISTLE_FRAMES = 21, 15
_MEAN_PER_GEOMETRIC_MEAN = math.exp(np.euler_gamma)  # for the power of Gaussian noise


@dataclass(frozen=True)
class Correlation:
    """Each array has a row for the upward sweep and, if there is one, a row for the downward sweep.

    The first column is for a sweep that starts one sweep's length before the sound.
    """

    rate_hz: float
    points_per_sweep: int
    values: NDArray[np.complex64]
    power: NDArray[np.float32]
    noise: NDArray[np.float32]
    score: NDArray[np.float32]  # power divided by noise; in noise alone it exceeds x with a probability of exp(−x)


class SweptBand:
    """The part of a sound that lies in the band of the sweeps, whitened."""

    def __init__(self, samples: NDArray[np.floating], sample_rate_hz: float, sweeps: Sweeps) -> None:
        from scipy import fft, ndimage  # slow, and the config imports this module in every process

        sweep_frames = round(sweeps.each_s * sample_rate_hz)
        # With a whole number of sweeps in the transform, each sweep starts exactly on a point of the correlation.
        lengths = fft.next_fast_len(math.ceil(len(samples) / sweep_frames) + 1)
        self._bins, self._templates = _templates(sweeps, sample_rate_hz, lengths)
        self._filled_share = len(samples) / (lengths * sweep_frames)
        self._duration_s = lengths * sweep_frames / sample_rate_hz
        self._points_per_sweep = fft.next_fast_len(math.ceil(POINTS_PER_CELL * self._templates.shape[1] / lengths))
        self._points = lengths * self._points_per_sweep

        sound = ((samples - np.mean(samples, dtype=float)) / np.ptp(samples)).astype(np.float32)
        fade = np.sin(np.linspace(0, np.pi / 2, round(min(_EDGE_S * sample_rate_hz, sweep_frames / 10)))) ** 2
        sound[: len(fade)] *= fade
        sound[::-1][: len(fade)] *= fade
        spectrum = fft.rfft(sound, lengths * sweep_frames)[self._bins]
        # Whitening keeps hum, and the few bands in which the loudspeaker is strongest, from dominating the result.
        density = ndimage.uniform_filter1d(
            np.abs(spectrum).astype(float) ** 2, max(1, round(_WHITENING_HZ * self._duration_s))
        )
        self._level = np.sqrt(np.maximum(density / density.max(), 1e-12)).astype(np.float32)
        self._whitened = spectrum / (math.sqrt(density.max()) * self._level)

    def correlation(self) -> Correlation:
        """Of the whitened sound. It keeps the ratios between the paths, however strong the sweeps are."""
        return self._correlate(self._whitened)

    def weighted_correlation(self) -> Correlation:
        """With each moment and frequency divided by the power of its noise. It shows weaker sweeps."""
        from scipy import fft

        hop = max(4, round(_FRAME_S / 2 * len(self._whitened) / self._duration_s))
        size = hop * fft.next_fast_len(math.ceil(len(self._whitened) / hop))
        halves = fft.ifft(self._whitened, size).reshape(-1, hop)
        window = np.sin(np.pi * (np.arange(2 * hop, dtype=np.float32) + 0.5) / (2 * hop))
        frames = fft.fft(np.hstack([halves, np.roll(halves, -1, axis=0)]) * window)
        noise = _noise_of_the_moment(np.abs(frames) ** 2, math.ceil(self._filled_share * len(frames)))
        frames = fft.ifft(frames / noise) * window
        halves = frames[:, :hop] + np.roll(frames[:, hop:], 1, axis=0)
        spectrum = fft.fft(halves.ravel())[: len(self._whitened)]
        # The very quietest frequencies get no extra weight. A few of them alone would give a wide peak.
        quiet = np.percentile(self._level[:: len(self._level) // 100 + 1], _QUIETEST_PCT)
        return self._correlate(spectrum * (quiet / np.maximum(self._level, quiet)).astype(np.float32))

    def _correlate(self, spectrum: NDArray[np.complex64]) -> Correlation:
        from scipy import fft

        values = fft.ifft(spectrum * self._templates, self._points)
        power = values.real**2 + values.imag**2
        cells = int(np.clip(self._points_per_sweep / POINTS_PER_CELL / 2, *_NOISE_CELLS))
        noise = _noise_around(power, cells)
        # Allow for the error of the noise's own estimate. In coloured noise, about half the cells are independent.
        score = np.log(1 + power / (cells / 2 * noise)) * (cells / 2)
        return Correlation(self._points / self._duration_s, self._points_per_sweep, values, power, noise, score)


@lru_cache(maxsize=8)
def _templates(sweeps: Sweeps, sample_rate_hz: float, lengths: int) -> tuple[slice, NDArray[np.complex64]]:
    """The bins of the swept band in a transform as long as `lengths` sweeps, and the matched filters there."""
    from scipy import fft

    parts = sweeps.parts(sample_rate_hz)[:2]
    size = lengths * len(parts[0])
    bins = slice(math.ceil(sweeps.low_hz * size / sample_rate_hz), int(sweeps.high_hz * size / sample_rate_hz) + 1)
    earlier = [np.pad(part, (size - len(part), 0)) for part in parts]  # by one sweep, as the transform is circular
    return bins, np.conj(fft.rfft(earlier)[:, bins])


def _noise_around(power: NDArray[np.float32], cells: int) -> NDArray[np.float32]:
    from scipy import ndimage

    each_cell = power[:, ::POINTS_PER_CELL]
    with_peaks = ndimage.uniform_filter1d(each_cell, cells, mode="wrap")
    noise = ndimage.uniform_filter1d(np.minimum(each_cell, _PEAK_RATIO * with_peaks), cells, mode="wrap")
    noise = np.maximum(noise, 1e-7 * each_cell.max())  # Rounding errors in digital silence are no peaks.
    return np.repeat(noise, POINTS_PER_CELL, axis=1)[:, : power.shape[1]]


def _noise_of_the_moment(power: NDArray[np.float32], filled_frames: int) -> NDArray[np.float32]:
    """The usual power of each bin, raised where there is a click or a whistle. `power` has a row for each frame.

    A click fills many bins and a whistle many frames. A sweep fills few of either, so geometric means hardly see it.
    """
    from scipy import ndimage

    power = power + 1e-5 * power.max()
    usual = MEAN_PER_MEDIAN * np.sort(power[:filled_frames], axis=0)[filled_frames // 2]
    rise = np.log(power / usual)
    clicks = ndimage.uniform_filter1d(rise, _CLICK_BINS, axis=1)
    whistles = ndimage.uniform_filter1d(rise, _WHISTLE_FRAMES, axis=0)
    return np.asarray(usual * np.maximum(_MEAN_PER_GEOMETRIC_MEAN * np.exp(np.maximum(clicks, whistles)), 1))
