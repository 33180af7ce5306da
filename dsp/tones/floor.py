"""The noise under a line, and how far a sum of it may stray. Both are read from the bins beside the line."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from dsp.tones.profile import Profile, Widths

# Compared with the noise. A stronger line is left out of the noise, and counts with this strength in the scatter.
_FOREIGN_LINE = 3.0
_STRONGEST_IN_SCATTER = 5.0
_GREATEST_ERROR = 0.15  # With more, no tone could be detected, however strong.
_HUMP, _HUMP_WIDTHS = 0.12, 3
_TREND_GROUPS, _LEAST_TREND_GROUPS = 24, 8


@dataclass(frozen=True)
class Floor:
    """The noise within each of several widths."""

    sums: NDArray[np.float64]
    variances: NDArray[np.float64]  # of each sum, in noise alone
    error: float  # the relative variance of the estimate of the noise
    roughness: NDArray[np.float64]  # the variances, compared with those in theory
    hump: float  # relative: what a hump as wide as the line may add, where the flanks are too short to show such humps

    @property
    def deviation(self) -> float:
        """Of what is left within the greatest width when the noise is subtracted."""
        return math.sqrt(self.variances[-1] + (self.error + self.hump**2) * self.sums[-1] ** 2)

    def smooth(self) -> "Floor":
        """The floor as it would be without roughness."""
        return replace(self, variances=self.variances / self.roughness, error=self.error / self.roughness[-1])

    def chances(self, totals: NDArray[np.float64]) -> NDArray[np.float64]:
        """How likely noise alone is to reach these sums (an F test)."""
        ratios = np.maximum(totals, 0) / self.sums
        return np.asarray(special.fdtrc(2 * self.sums**2 / self.variances, 2 / self.error, ratios))


def read_floor(profile: Profile, widths: Widths, gap: int) -> Floor:
    """Read the noise beyond the width `gap`.

    Engines and voices make the spectrum rough, so that a sum of bins scatters more than in theory. What they do beside
    the tone, they may do on it. So the scatter is measured, with sums as wide as the line's.
    """
    flanks = profile.flanks(gap)
    trend, at_tone, leverage = _trend(flanks - profile.band.centre, profile.power[flanks], profile.correlated_bins)
    relative = profile.power[flanks] / trend
    local = ndimage.uniform_filter1d(relative, 2 * round(2 * profile.correlated_bins) + 1)
    is_noise = ndimage.maximum_filter1d(local, 9) < _FOREIGN_LINE
    level = float(np.mean(relative[is_noise] if is_noise.mean() > 0.5 else relative))
    relative /= np.maximum(level, local / _STRONGEST_IN_SCATTER)

    counts, running = 2 * widths + 1, np.append(0, np.cumsum(relative - relative.mean()))
    scatter = np.full(len(widths), profile.scatter)
    for index, count in enumerate(np.minimum(counts, len(relative) // 8)):
        sums = running[count:] - running[:-count]
        scatter[index] = max(profile.scatter, sums @ sums / (len(sums) * count))
    noise, error = level * at_tone, min(_GREATEST_ERROR, leverage * float(scatter[-1]) / len(flanks))
    hump = _HUMP * min(1, _HUMP_WIDTHS * int(counts[-1]) / len(flanks))
    return Floor(noise * counts.astype(np.float64), noise**2 * counts * scatter, error, scatter / profile.scatter, hump)


def _trend(
    offsets: NDArray[np.intp], power: NDArray[np.float64], correlated_bins: float
) -> tuple[NDArray[np.float64], float, float]:
    """Fit a parabola to the noise's level.

    Returns its power in these bins and at the tone, and the variance of the latter compared with that of a plain mean.
    """
    step = max(round(4 * correlated_bins), len(power) // _TREND_GROUPS)
    groups = len(power) // step
    if groups < _LEAST_TREND_GROUPS or min(-offsets[0], offsets[-1]) < (offsets[-1] - offsets[0]) / 4:
        level = float(np.median(power)) / math.log(2)
        return np.full(len(power), level), level, 1.0
    places = offsets / offsets[-1]
    centres, means = np.array([places, power])[:, : groups * step].reshape(2, groups, step).mean(axis=2)
    basis, levels = np.vander(centres, 3), np.log(means)
    solver = np.linalg.solve(basis.T @ basis, basis.T)
    for _ in range(3):  # Foreign lines must not pull the curve up.
        levels = np.minimum(levels, basis @ (solver @ levels) + 2.5 * math.sqrt(correlated_bins / step))
    curvature, slope, middle = solver @ levels
    return np.exp(middle + places * (slope + places * curvature)), math.exp(middle), groups * solver[2] @ solver[2]
