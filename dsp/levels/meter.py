"""A streaming sound level meter for many channels, to class 1 of IEC 61260-1 and IEC 61672-1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.correction import Correction
from dsp.levels import kernels
from dsp.levels.bands import bands_for, centre_hz
from dsp.levels.design import design
from dsp.levels.kernels import DETECTOR_ROWS, ENERGY, FAST, FAST_MAX, FAST_MIN, FILTER_ROWS, PEAK, SLOW_MIN, WEIGHTINGS
from dsp.simd import LANES

MAX_CHANNELS = 64
MIN_SAMPLE_RATE_HZ = 4000
MAX_SAMPLE_RATE_HZ = 192_000
BROADBAND = tuple(f"l{w}{kind}_db" for w in "acz" for kind in ("eq", "fmax", "smax", "fmin", "smin", "peak"))

_TIME_CONSTANTS_S = (0.125, 1.0)  # Fast and Slow
_SETTLING_TIME_CONSTANTS = 6
_HISTORY_STEP_S = 0.1
_CACHE_LINE_BYTES = 64


@dataclass(frozen=True)
class Levels:
    """One channel over one interval, in dB re 20 µPa.

    A level is None in digital silence, in an interval that is not `valid` (it held NaN), and for a minimum while
    the average still rises from the start of the stream.
    """

    duration_s: float
    valid: bool
    broadband_db: Mapping[str, float | None]  # keyed as BROADBAND: laeq_db, lafmax_db, lcpeak_db and so on
    band_leq_db: Sequence[float | None]
    laf_db: Sequence[float | None]  # every 100 ms, for percentiles


def require_supported(sample_rate_hz: float, channels: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise ValueError(f"expected 1 to {MAX_CHANNELS} channels, not {channels}")
    if not MIN_SAMPLE_RATE_HZ <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise ValueError(
            f"expected sample rates from {MIN_SAMPLE_RATE_HZ} to {MAX_SAMPLE_RATE_HZ} Hz, not {sample_rate_hz:g}"
        )


class Meter:
    """A sound level meter. Pass blocks of any size to `add`; `take` ends an interval and returns its levels.

    `full_scale_db` has one value for each channel: the level of the pressure that a sample of 1.0 stands for.
    """

    def __init__(
        self, sample_rate_hz: float, full_scale_db: Sequence[float], corrections: Sequence[Correction] = ()
    ) -> None:
        self._channels = channels = len(full_scale_db)
        require_supported(sample_rate_hz, channels)
        self.bands_hz = bands_for(sample_rate_hz)
        self._rate_hz, self._design = sample_rate_hz, design(sample_rate_hz)
        self._full_scale = 10 ** (np.array(full_scale_db) / 10)
        centres_hz = [centre_hz(band_hz) for band_hz in self.bands_hz]
        self._corrections = None
        if any(correction.points for correction in corrections):
            self._corrections = 10 ** (np.array([each.at_db(centres_hz) for each in corrections]).T / 10)
        fast_decay, slow_decay = (math.exp(-1 / (constant_s * sample_rate_hz)) for constant_s in _TIME_CONSTANTS_S)
        self._decays = fast_decay, slow_decay

        groups = -(-channels // LANES)
        self._state = _aligned_zeros(groups, len(self._design.gains) * FILTER_ROWS, LANES)
        self._detectors = _aligned_zeros(groups, WEIGHTINGS * DETECTOR_ROWS, LANES)
        self._scratch = _aligned_zeros(2 * kernels.PIECE_FRAMES, LANES)
        self._invalid = np.zeros((groups, LANES), dtype=bool)
        self._history: list[NDArray[np.float64]] = []
        self._frame = self._interval_start = self._history_steps = 0
        self._settled_at_step = [math.ceil(_SETTLING_TIME_CONSTANTS * s / _HISTORY_STEP_S) for s in _TIME_CONSTANTS_S]

    def add(self, samples: NDArray[np.floating]) -> None:
        """Add samples as (frames, channels)."""
        if samples.shape[1:] != (self._channels,):
            raise ValueError(f"expected samples as (frames, {self._channels}), not {samples.shape}")
        while len(samples):
            to_history_step = round((self._history_steps + 1) * _HISTORY_STEP_S * self._rate_hz) - self._frame
            self._run(samples[:to_history_step])
            if len(samples) >= to_history_step:
                self._note_history()
            samples = samples[to_history_step:]

    def take(self) -> list[Levels]:
        """Each channel's levels since the last call. The filters keep running."""
        mean_squares, detected = self._take_mean_squares(), self._take_detected()
        broadband = np.concatenate([mean_squares[:WEIGHTINGS, None], detected], axis=1)
        bands = mean_squares[self._design.band_filters]
        history = np.array(self._history).reshape(-1, self._invalid.size)[:, : self._channels]
        history *= (1 - self._decays[0]) * self._design.gains[0] ** 2
        if self._corrections is not None:
            # Correct each broadband level by as much as the correction changes the weighted sum of the bands.
            plain, bands = self._design.weights @ bands, bands * self._corrections
            change = np.divide(self._design.weights @ bands, plain, out=np.ones_like(plain), where=plain > 0)
            broadband, history = broadband * change[:, None], history * change[0]

        valid = ~self._invalid.ravel()[: self._channels]
        table = np.vstack([broadband.reshape(len(BROADBAND), -1), bands, history]) * self._full_scale * valid
        duration_s = (self._frame - self._interval_start) / self._rate_hz
        self._interval_start, self._history = self._frame, []
        self._invalid[:] = False
        first_band, end_band = len(BROADBAND), len(BROADBAND) + len(bands)
        return [
            Levels(
                duration_s, is_valid, dict(zip(BROADBAND, row, strict=False)), row[first_band:end_band], row[end_band:]
            )
            for row, is_valid in zip(_decibels(table.T), valid.tolist(), strict=True)
        ]

    def _run(self, samples: NDArray[np.floating]) -> None:
        bank = self._design
        for group, (state, detectors, invalid) in enumerate(
            zip(self._state, self._detectors, self._invalid, strict=True)
        ):
            kernels.run_bank(
                _lanes(samples[:, group * LANES : (group + 1) * LANES]),
                self._frame,
                bank.coefficients,
                bank.stage_ends,
                bank.anti_alias_gain,
                self._decays,
                state,
                detectors,
                invalid,
                self._scratch,
            )
        self._frame += len(samples)

    def _note_history(self) -> None:
        self._history_steps += 1
        for row, step in enumerate(self._settled_at_step, FAST_MIN):
            if self._history_steps == step:
                self._detectors[:, row::DETECTOR_ROWS] = np.inf
        if self._history_steps >= self._settled_at_step[0]:
            self._history.append(self._detectors[:, FAST].flatten())

    def _take_mean_squares(self) -> NDArray[np.float64]:
        """Each filter's mean square in this interval, with shape (filter, channel). Resets the sums."""
        energies = self._by_channel(self._state[:, ENERGY::FILTER_ROWS])
        strides = 2**self._design.halvings
        counts = (-self._interval_start // strides) - (-self._frame // strides)
        mean_squares = energies * (self._design.gains**2 / np.maximum(counts, 1))[:, None]
        self._state[:, ENERGY::FILTER_ROWS] = 0
        return np.asarray(mean_squares)

    def _take_detected(self) -> NDArray[np.float64]:
        """Return and reset the Fast and Slow maxima, their minima and the peak.

        Shape: (weighting, quantity, channel).
        """
        fast, slow = (1 - decay for decay in self._decays)
        fast_settled, slow_settled = (self._history_steps >= step for step in self._settled_at_step)
        factors = np.outer(
            self._design.gains[:WEIGHTINGS] ** 2, [fast, slow, fast * fast_settled, slow * slow_settled, 1]
        )
        rows = self._by_channel(self._detectors).reshape(WEIGHTINGS, DETECTOR_ROWS, -1)[:, FAST_MAX:]
        detected = np.where(rows < np.inf, rows, 0) * factors[..., None]
        by_weighting = self._detectors.reshape(-1, DETECTOR_ROWS, LANES)
        by_weighting[:, FAST_MAX : PEAK + 1] = 0
        by_weighting[:, FAST_MIN : SLOW_MIN + 1] = np.inf
        return np.asarray(detected)

    def _by_channel(self, grouped: NDArray[np.float64]) -> NDArray[np.float64]:
        """From (group, row, lane) to (row, channel)."""
        return grouped.swapaxes(0, 1).reshape(grouped.shape[1], -1)[:, : self._channels]


def _lanes(samples: NDArray[np.floating]) -> NDArray[np.float32]:
    if samples.shape[1] == LANES:
        return np.ascontiguousarray(samples, dtype=np.float32)
    padded = np.zeros((len(samples), LANES), dtype=np.float32)
    padded[:, : samples.shape[1]] = samples
    return padded


def _decibels(mean_squares: NDArray[np.float64]) -> list[list[float | None]]:
    levels = (10 * np.log10(mean_squares, out=np.zeros_like(mean_squares), where=mean_squares > 0)).astype(object)
    levels[mean_squares <= 0] = None
    return list(levels.tolist())


def _aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE_BYTES // 8)
    offset = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[offset : offset + size].reshape(shape)
