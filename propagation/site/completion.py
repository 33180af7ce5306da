"""Estimates the loss of tones that were below the noise, for statistics over all weather.

Wind raises both the noise and the loss, so a bound says more than that the loss exceeds it. The noise is independent of
the loss only within the same weather. Each tone below the noise therefore gets the distribution from a censored
regression on its weather, truncated at its bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from propagation.site import censored
from propagation.site.inputs import WINDS, Flags, Floats, Shots, calendar_inputs

_MEASURED_PER_TERM = 10
_MEASURED_PER_SPREAD_TERM = 50
# With few measured shots, only the first few of these inputs are used.
_OTHERS = (
    *("sun_elevation_deg", "temperature_gradient_k_m", "hour_cos", "hour_sin"),
    *("relative_humidity_pct", "temperature_c", "kinematic_heat_flux_k_m_s", "winter"),
)


@dataclass(frozen=True)
class Completed:
    """`mean_db` and `spread_db` are the regression's, and matter only where `below_noise` is set."""

    excess_db: Floats
    below_noise: Flags
    mean_db: Floats
    spread_db: Floats

    def take(self, rows: Flags) -> "Completed":
        return Completed(self.excess_db[rows], self.below_noise[rows], self.mean_db[rows], self.spread_db[rows])

    def moments(self, less_db: Floats | float = 0) -> tuple[float, float]:
        """The mean and the standard deviation of the loss minus the known values `less_db`."""
        expected_db, variances = self._expected()
        return float(np.mean(expected_db - less_db)), math.sqrt(np.var(expected_db - less_db) + variances.mean())

    def correlation(self, other: Floats) -> float | None:
        scale = self.moments()[1] * float(other.std())
        return float(np.cov(self._expected()[0], other, ddof=0)[0, 1] / scale) if scale > 1e-12 else None

    def share_within(self, lower_db: Floats, upper_db: Floats) -> float:
        def log_beyond(level_db: Floats) -> Floats:
            return np.asarray(special.log_ndtr((self.mean_db - np.maximum(level_db, self.excess_db)) / self.spread_db))

        known = log_beyond(self.excess_db)
        chances = np.exp(log_beyond(lower_db) - known) - np.exp(log_beyond(upper_db) - known)
        within = (lower_db <= self.excess_db) & (self.excess_db <= upper_db)
        return float(np.where(self.below_noise, chances, within).mean())

    def _expected(self) -> tuple[Floats, Floats]:
        """The expected loss of each shot, and its variance, which is 0 for a measured shot."""
        z = (self.excess_db - self.mean_db) / self.spread_db
        pull = censored.hazard(z)
        variances = self.spread_db**2 * np.clip(1 - pull * (pull - z), 0, 1)
        return np.where(
            self.below_noise, self.mean_db + self.spread_db * pull, self.excess_db
        ), self.below_noise * variances


def complete(shots: Shots, related: Sequence[Floats] = (), widths: Sequence[Floats] = ()) -> Completed | None:
    """Estimate the distribution of each loss that is only a lower bound. None if too few tones were measured.

    `related` must hold every quantity that the loss will be compared with, or the estimates would not follow that
    quantity. `widths` does the same for the logarithm of the spread.
    """
    if not censored.is_enough(shots.below_noise):
        return None
    if not shots.below_noise.any():
        return Completed(shots.excess_db, shots.below_noise, shots.excess_db, np.ones(len(shots)))
    inputs, measured = {**shots.inputs, **calendar_inputs(shots.time_s)}, int((~shots.below_noise).sum())
    winds, others = ([inputs[name] for name in names if name in inputs] for names in (WINDS, _OTHERS))
    weather = [*winds, *others, *(each**2 for each in winds)]
    means = _terms([*related, *weather], max(measured // _MEASURED_PER_TERM, 1), len(shots))
    spreads = _terms([*widths, *winds], measured // _MEASURED_PER_SPREAD_TERM, len(shots))
    fitted = censored.regress(shots.excess_db, shots.below_noise, means, spreads)
    return Completed(shots.excess_db, shots.below_noise, fitted.mean @ means, np.exp(fitted.log_spread @ spreads))


def correlation(shots: Shots, other: Floats) -> float | None:
    """Pearson's correlation of the loss with `other`, over the shots for which `other` is not NaN."""
    known = np.isfinite(other)
    completed = complete(shots.take(known), [other[known]])
    return completed.correlation(other[known]) if completed and np.ptp(other[known]) else None


def _terms(candidates: Sequence[Floats], most: int, count: int) -> Floats:
    """The constant, and the first candidates that vary. A missing value is replaced by the mean."""
    terms = [np.ones(count)]
    for values in candidates:
        known = values[np.isfinite(values)]
        if len(terms) <= most and len(known) and known.std() > 1e-9 * np.abs(known).max():
            terms.append(np.nan_to_num((values - known.mean()) / known.std()))
    return np.array(terms)
