"""A streaming meter: third-octave bands and A, C and Z levels of many channels.

The bank is multirate. Each stage filters the bands that need its rate, and hands a low-passed signal at half
the rate to the next, so that all the lower octaves together cost as much as the highest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from dsp.decibels import power_db
from dsp.levels.bands import bands_for, edges_hz
from dsp.levels.kernels import SECTIONS, track_maximum
from dsp.levels.stage import Stage
from dsp.levels.weighting import a_weighting, c_weighting, z_weighting

MAX_CHANNELS = 64
MIN_SAMPLE_RATE_HZ = 4000
MAX_SAMPLE_RATE_HZ = 192_000

_FAST_TIME_CONSTANT_S = 0.125
# A band moves to a lower rate only while its upper edge stays below this share of that rate.
_HIGHEST_EDGE_PER_RATE = 0.3
# Long blocks are worked in pieces that stay in the processor's cache.
_PIECE_FRAMES = 4096


@dataclass(frozen=True)
class Levels:
    """One channel over one interval, in dB re 20 µPa. None for digital silence or samples that are NaN."""

    laeq_db: float | None
    lceq_db: float | None
    lzeq_db: float | None
    lafmax_db: float | None
    band_leq_db: tuple[float | None, ...]


class Meter:
    """Feed it with `add` in blocks of any size; `take` ends an interval.

    `full_scale_db` has one value for each channel: the level of the pressure that a sample of 1.0 stands for.
    """

    def __init__(self, sample_rate_hz: float, full_scale_db: Sequence[float]) -> None:
        channels = len(full_scale_db)
        if not 1 <= channels <= MAX_CHANNELS:
            raise ValueError(f"the meter takes 1 to {MAX_CHANNELS} channels, not {channels}")
        if not MIN_SAMPLE_RATE_HZ <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise ValueError(
                f"the meter takes sample rates from {MIN_SAMPLE_RATE_HZ} to {MAX_SAMPLE_RATE_HZ} Hz, "
                f"not {sample_rate_hz:g} Hz"
            )
        self.bands_hz = bands_for(sample_rate_hz)
        self._full_scale_db = tuple(full_scale_db)
        top, *lower = _design_stages(sample_rate_hz)
        self._top = Stage(top, channels, kept_filters=2)
        self._lower = [Stage(filters, channels, kept_filters=1) for filters in lower]
        self._next_kept_frame = [0] * len(lower)
        self._fast_smoothing = -math.expm1(-1 / (_FAST_TIME_CONSTANT_S * sample_rate_hz))
        self._fast = np.zeros(channels)
        self._fast_maximum = np.zeros(channels)
        self._invalid = np.zeros(channels, dtype=bool)

    def add(self, samples: NDArray[np.floating]) -> None:
        """Add samples as (frames, channels)."""
        if samples.shape[1:] != self._fast.shape:
            raise ValueError(f"expected samples as (frames, {len(self._fast)}), not {samples.shape}")
        for start in range(0, len(samples), _PIECE_FRAMES):
            self._add_piece(np.ascontiguousarray(samples[start : start + _PIECE_FRAMES], dtype=np.float64))

    def take(self) -> list[Levels]:
        """Each channel's levels since the last call. The filters keep running."""
        _, a, c, z, *bands = self._top.take_mean_squares()
        for stage in self._lower:
            bands = [*stage.take_mean_squares()[1:], *bands]
        mean_squares = np.array([a, c, z, self._fast_maximum, *bands])
        mean_squares[:, self._invalid] = 0
        self._fast_maximum[:] = 0
        self._invalid[:] = False

        result = []
        for column, full_scale_db in zip(mean_squares.T.tolist(), self._full_scale_db, strict=True):
            levels = [None if (level := power_db(value)) is None else level + full_scale_db for value in column]
            result.append(Levels(levels[0], levels[1], levels[2], levels[3], tuple(levels[4:])))
        return result

    def _add_piece(self, samples: NDArray[np.float64]) -> None:
        finite = np.isfinite(samples)
        if not finite.all():
            self._invalid |= ~finite.all(axis=0)
            samples = np.where(finite, samples, 0.0)
        channels = samples.shape[1]
        outputs = self._top.run(samples)
        track_maximum(outputs, channels, self._fast_smoothing, self._fast, self._fast_maximum)
        for index, stage in enumerate(self._lower):
            first = self._next_kept_frame[index]
            self._next_kept_frame[index] = (first - len(outputs)) % 2
            outputs = stage.run(np.ascontiguousarray(outputs[first::2, :channels]))


@cache
def _design_stages(sample_rate_hz: float) -> list[list[NDArray[np.float64]]]:
    """Each stage's filters: the anti-alias low-pass, in the top stage A, C and Z, then its bands, rising."""
    # Flat to 0.19 of the rate and 90 dB down from 0.3, beyond which a signal would fold into a band's skirt.
    anti_alias = signal.ellip(2 * SECTIONS, 0.002, 90, 0.19, fs=1, output="sos")
    weightings = [weighting(sample_rate_hz) for weighting in (a_weighting, c_weighting, z_weighting)]
    stages = [[anti_alias, *weightings]]
    for band_hz in bands_for(sample_rate_hz):
        edges = edges_hz(band_hz)
        halvings = max(0, math.floor(math.log2(_HIGHEST_EDGE_PER_RATE * sample_rate_hz / edges[1])))
        stages += [[anti_alias] for _ in range(halvings + 1 - len(stages))]
        rate_hz = sample_rate_hz / 2**halvings
        stages[halvings].append(signal.butter(SECTIONS, edges, "bandpass", fs=rate_hz, output="sos"))
    return stages
