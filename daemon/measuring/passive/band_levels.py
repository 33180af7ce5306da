"""One microphone's band levels in a window, as mean squares in the bands of passive mode."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from daemon.records import Level
from dsp.decibels import mean_square, power_db
from dsp.levels.bands import NOMINAL_BANDS_HZ
from dsp.levels.weighting import a_weighting_db
from propagation.spectrum import Spectrum

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class BandLevels:
    """`squares` has the shape (intervals, bands). It holds only the usable intervals, which begin at `times_s`."""

    times_s: Floats
    squares: Floats
    interval_s: float
    clipped: bool = False
    failed: bool = False
    calibrator: bool = False

    @classmethod
    def of(cls, levels: Sequence[Level], spectrum: Spectrum, interval_s: float) -> Self:
        """Leave out intervals that are incomplete, or that may contain the station's own sound."""
        whole = {
            round(each.time_s, 3): each
            for each in levels
            if each.activity == "none" and not each.gap and each.duration_s > 0.99 * interval_s
        }
        thirds = np.zeros((len(whole), len(NOMINAL_BANDS_HZ)))
        for row, level in zip(thirds, whole.values(), strict=True):
            row[: len(level.band_leq_db)] = [mean_square(each) for each in level.band_leq_db]
        reach = int(spectrum.width == "octave")
        middles = map(NOMINAL_BANDS_HZ.index, spectrum.frequencies_hz)
        return cls(
            np.array(list(whole), dtype=float),
            np.column_stack([thirds[:, middle - reach : middle + reach + 1].sum(axis=1) for middle in middles]),
            interval_s,
            clipped=any(each.clipped for each in whole.values()),
            failed=any(each.microphone_fault for each in levels),
            calibrator=any(each.activity == "calibrator" for each in levels),
        )

    @property
    def duration_s(self) -> float:
        return len(self.times_s) * self.interval_s

    @property
    def means(self) -> Floats:
        return np.asarray(self.squares.sum(axis=0) / max(1, len(self.squares)))

    def during(self, other: "BandLevels") -> "BandLevels":
        """Keep only the intervals that `other` also has. Changes of the source cancel only in simultaneous levels."""
        shared = np.isin(self.times_s, other.times_s)
        flags = self.clipped, self.failed, self.calibrator
        return BandLevels(self.times_s[shared], self.squares[shared], self.interval_s, *flags)

    def in_parts(self, count: int) -> Floats:
        """Split the window into `count` parts and return their means. With fewer intervals, each is one part."""
        parts = np.array_split(self.squares, max(1, min(count, len(self.squares))))
        return np.array([part.mean(axis=0) for part in parts])


def stated_squares(points: Iterable[Sequence[float]], spectrum: Spectrum) -> Floats | None:
    """The mean square in each band, interpolated from a config's `[[Hz, dB], ...]` over log frequency."""
    known_hz, known_db = np.array(sorted(map(tuple, points))).reshape(-1, 2).T
    if not len(known_hz):
        return None
    return np.asarray(10 ** (np.interp(np.log(spectrum.frequencies_hz), np.log(known_hz), known_db) / 10))


def a_weights(spectrum: Spectrum) -> Floats:
    return np.asarray(10 ** (a_weighting_db([spectrum.centre_hz(each) for each in spectrum.frequencies_hz]) / 10))


def a_weighted_db(squares: Floats, spectrum: Spectrum) -> float | None:
    return power_db(float(squares @ a_weights(spectrum)))


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)
