"""Finds the arrival time of the sweeps by cross-correlation.

Each sweep is correlated separately, because turbulence can change the phase, the level and the travel time from one
sweep to the next. Each correlation is compared with the noise at the lags around it, so a loud moment is no peak. The
sweeps are found if together they are too high for noise, and if they agree. If sound comes by several paths, the
strongest path is used.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.excitation import Sweeps
from dsp.sweep_correlation import POINTS_PER_CELL, Correlation, SweptBand
from dsp.sweep_peaks import Peak, Peaks

# Sweeps are found less often than this in a sound that holds none, whatever its length.
FALSE_ALARM_PROBABILITY = 1e-3
# A sweep that is this far above the noise can be timed without the others.
LEAST_QUALITY_DB = 10.0

_LEAST_QUALITY = 10 ** (LEAST_QUALITY_DB / 10)
_SEARCHES = 6  # two correlations, each added up in three ways
_TRIALS_PER_CELL = 4  # Noise can also peak between the cells (Rice's formula, at the height of the thresholds).
_MOST_WANDER_S = 0.02  # between the strongest sweep and another
# The chance that noise passes for the other sweeps: beside a weak sweep, and beside a strong one.
_CHANCES_OF_AGREEING = (2e-3, 1e-6)
_LEAST_SCORE_SHARE = 1 / 4  # of the strongest sweep, between those two limits
_LEAST_POWER_SHARE = 1 / 50  # A very strong sweep leaves faint peaks beside it, which are still far above the noise.
_WITNESS_SHARE = 1 / 10  # of the strongest sweep
_CHANCE_OF_WIDTH = 1e-3  # that noise makes a narrow-band sound seem to fill the band
_CHANCE_OF_SCATTER = 1e-3  # that noise makes steady sweeps seem to wander
_CLOSE_POINTS = 480  # to each side of a peak


@dataclass(frozen=True)
class Arrival:
    time_s: float  # from the first sample to the start of the first sweep, by the mean travel time of the sweeps
    deviation_s: float  # its standard deviation: from noise, and from a travel time that differs between the sweeps
    quality_db: float  # the correlation's peak relative to the noise around it


def find_arrival(samples: NDArray[np.floating], sample_rate_hz: float, sweeps: Sweeps) -> Arrival | None:
    """Find the sweeps in `samples`, which must contain them completely. None if they are not well above the noise."""
    latest_s = (len(samples) - sweeps.count * round(sweeps.each_s * sample_rate_hz)) / sample_rate_hz
    if latest_s <= 0 or not np.isfinite(samples).all() or not np.ptp(samples):
        return None
    band = SweptBand(samples, sample_rate_hz, sweeps)
    for correlate in (band.correlation, band.weighted_correlation):
        if arrival := _Search(correlate(), sweeps.count, latest_s).arrival():
            return arrival if 0 <= arrival.time_s <= latest_s else None
    return None


class _Search:
    """The arrays have a row for each sweep, and a column for each time at which the first sweep may start (a lag).

    The lags reach a sweep's length beyond the possible times. Otherwise an echo or a side lobe would be taken for
    sweeps that come a little too early or too late.
    """

    def __init__(self, correlation: Correlation, count: int, latest_s: float) -> None:
        self._rate_hz, self._step, self._count = correlation.rate_hz, correlation.points_per_sweep, count
        self._lags = int(latest_s * self._rate_hz) + 2 * self._step
        cells = latest_s * self._rate_hz / POINTS_PER_CELL + 1
        self._chance = FALSE_ALARM_PROBABILITY / (_SEARCHES * _TRIALS_PER_CELL * cells)
        self._reach = min(math.ceil(_MOST_WANDER_S * self._rate_hz), self._step // 4)
        self._values, self._power = self._aligned(correlation.values), self._aligned(correlation.power)
        self._noise, self._score = self._aligned(correlation.noise), self._aligned(correlation.score)

    def arrival(self) -> Arrival | None:
        if (lag := self._steady_lag()) is not None:
            return self._arrival_at(lag, wanders=False)
        if self._count > 1 and (lag := self._wandering_lag()) is not None:
            return self._arrival_at(lag, wanders=True)
        return None

    def _aligned(self, rows: NDArray[Any]) -> NDArray[Any]:
        return np.array([rows[index % 2, index * self._step :][: self._lags] for index in range(self._count)])

    def _steady_lag(self) -> int | None:
        """Add the sweeps by power, and also in phase, which finds weaker ones in still air."""
        totals, needed_in_phase = self._score.sum(axis=0), _threshold(1, self._chance)
        lags = np.flatnonzero(totals > needed_in_phase)  # The sum in phase cannot be higher than the sum by power.
        amplitudes = np.sqrt(self._score[:, lags]) * np.exp(1j * np.angle(self._values[:, lags]))
        in_phase = np.abs(amplitudes.sum(axis=0)) ** 2 / self._count
        lags = lags[(totals[lags] > _threshold(self._count, self._chance)) | (in_phase > needed_in_phase)]
        if not len(lags):
            return None
        lag = int(lags[np.argmax(self._power[:, lags].sum(axis=0))])
        return lag if self._has_room(lag) and _agree(self._score[:, lag], self._power[:, lag], trials=1) else None

    def _wandering_lag(self) -> int | None:
        """To a high peak of one sweep, add the highest peak within reach of each of the others."""
        trials = 2 * self._reach + 1
        needed = _threshold(self._count, self._chance / self._count / float(trials) ** (self._count - 1))
        lags = np.flatnonzero(self._score.max(axis=0) > needed / self._count)
        near = np.clip(lags[:, None] + np.arange(-self._reach, self._reach + 1), 0, self._lags - 1)
        scores, powers = self._score[:, near].max(axis=2), self._power[:, near].max(axis=2)
        found = np.flatnonzero(scores.sum(axis=0) > needed)
        if not len(found):
            return None
        best = found[np.argmax(powers[:, found].sum(axis=0) + self._power[:, lags[found]].max(axis=0))]
        lag = int(lags[best])
        return lag if self._has_room(lag) and _agree(scores[:, best], powers[:, best], trials) else None

    def _has_room(self, lag: int) -> bool:
        return self._step // 2 < lag < self._lags - self._step // 2

    def _arrival_at(self, lag: int, wanders: bool) -> Arrival | None:
        rows, half = list(range(self._count)), min(self._step // 2, max(_CLOSE_POINTS, 2 * self._reach))
        own_lags = [self._own_lag(row, lag, wanders) for row in rows]
        qualities = self._power[rows, own_lags] / self._noise[rows, own_lags]
        points = [each - lag + half for each in own_lags]
        peaks = Peaks(self._values[:, lag - half : lag + half], points)
        # A gliding call can match a part of a sweep. Only three sweeps that keep time rule that out by themselves.
        if wanders or np.sum(qualities > _WITNESS_SHARE * qualities.max()) < 3:
            scores = np.sort(peaks.scores_beyond_a_third())[-2:]
            if scores[0] < _threshold(1, _CHANCE_OF_WIDTH) / len(scores):
                return None

        least_quality = min(_LEAST_QUALITY, np.sort(qualities)[-2]) if wanders else _LEAST_QUALITY
        own = [peaks.nearest([row], points[row]) for row in rows if qualities[row] >= least_quality]
        peak = peaks.nearest(rows, half)
        if wanders or _scatter(own, peak):
            peak = _mean_of(own, self._count)
        time_s = (lag - half + peak.position - self._step) / self._rate_hz
        return Arrival(time_s, peak.deviation / self._rate_hz, 10 * math.log10(qualities.mean()))

    def _own_lag(self, row: int, lag: int, wanders: bool) -> int:
        """The lag of one sweep: the common one, unless this sweep has a far higher peak within reach."""
        power = self._power[row]
        highest = lag - self._reach + int(np.argmax(power[lag - self._reach : lag + self._reach + 1]))
        has_moved = power[highest] > 2 * power[lag] + _LEAST_QUALITY * self._noise[row, highest]
        return highest if wanders or has_moved else lag


def _agree(scores: NDArray[np.float32], powers: NDArray[np.float32], trials: int) -> bool:
    """Whether the sweeps are still there without the strongest, and at both ends. Each is the best of `trials` lags.

    A bird's call can look like one sweep. Sweeps that come seconds early or late match too, but with one end missing.
    """
    if len(scores) == 1:
        return True
    for part in (np.argsort(scores)[:-1], [0, 1], [-2, -1]):
        least, most = (_threshold(len(part), chance / float(trials) ** len(part)) for chance in _CHANCES_OF_AGREEING)
        if scores[part].sum() < np.clip(_LEAST_SCORE_SHARE * scores.max(), least, most):
            return False
        if powers[part].sum() < _LEAST_POWER_SHARE * powers.max():
            return False
    return True


def _scatter(own: list[Peak], common: Peak) -> bool:
    """Whether the sweeps' own peaks lie farther from their common peak than noise explains."""
    squares = sum(((each.position - common.position) / each.deviation) ** 2 for each in own)
    return len(own) > 1 and squares / 2 > _threshold(len(own) / 2, _CHANCE_OF_SCATTER)


def _mean_of(own: list[Peak], count: int) -> Peak:
    """The mean of the peaks of those of the `count` sweeps that could be timed."""
    positions, deviations = np.transpose(own)
    deviation, wander = math.hypot(*deviations) / len(own), positions.std(ddof=1)
    # A slight wander, as between two clocks, leaves the mean of all sweeps exact, and the direction needs that.
    is_slight = len(own) == count and wander < POINTS_PER_CELL / 2
    return Peak(float(positions.mean()), deviation if is_slight else math.hypot(deviation, wander))


def _threshold(count: float, chance: float) -> float:
    """The value that a sum of `count` scores exceeds in noise with this probability."""
    from scipy import special  # slow, and the config imports this module in every process

    return float(special.gammainccinv(count, chance))
