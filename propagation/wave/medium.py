"""The air of one march, and how high in it the sound that matters goes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from propagation.atmosphere import SpeedProfile, Turbulence

_LEVELS = np.append(0, np.geomspace(1e-4, 0.6, 300))  # heights at which rays may turn, per metre of range
_RANGE_MARGIN = 1.1
_CAUSTIC_MARGIN = 1.6  # A layer aloft sends sound well short of where its nearest ray lands.


@dataclass(frozen=True)
class Medium:
    profile: SpeedProfile
    turbulence: Turbulence | None = None
    kelvin: float = 288.15

    def speeds_m_s(self, heights_m: ArrayLike) -> NDArray[np.float64]:
        """A linear fall, followed for kilometres upward, would reach zero."""
        return np.maximum(self.profile.at(heights_m), self.profile.at(0) / 2)


@lru_cache(maxsize=64)
def turning_height_m(medium: Medium, from_m: float, range_m: float) -> float:
    """The top of the highest ray that leaves a height and is back within the range, or has a caustic near it."""
    heights_m = from_m + range_m * _LEVELS
    speeds_m_s = medium.speeds_m_s(heights_m)
    reach_m, rises_m, higher_cycle_m = _CAUSTIC_MARGIN * range_m, np.diff(heights_m), np.inf
    turning = 1 + np.flatnonzero(speeds_m_s[1:] > np.maximum.accumulate(speeds_m_s)[:-1])
    # Most rays would not be back in time even if they ran straight at their steepest.
    steepest = _slopes(speeds_m_s[turning], np.minimum.accumulate(speeds_m_s)[turning])
    for level in turning[2 * (heights_m[turning] - from_m) <= reach_m * steepest][::-1]:
        slopes = _slopes(speeds_m_s[level], speeds_m_s[: level + 1])
        cycle_m = 4 * rises_m[:level] @ (1 / (slopes[:-1] + slopes[1:]))
        if cycle_m <= _RANGE_MARGIN * range_m or higher_cycle_m < min(cycle_m, reach_m):
            return float(heights_m[min(level + 1, len(heights_m) - 1)])
        higher_cycle_m = cycle_m
    return from_m


@lru_cache(maxsize=64)
def shadow_height_m(medium: Medium, range_m: float) -> float:
    """How high the lowest ray from the ground has risen at mid-range. Eddies there light the shadow."""
    heights_m = range_m * _LEVELS
    speeds_m_s = medium.speeds_m_s(heights_m)
    slopes = _slopes(np.maximum.accumulate(speeds_m_s), speeds_m_s)
    reached_m = np.cumsum(np.append(0, 2 * np.diff(heights_m) / (slopes[:-1] + slopes[1:])))
    return float(np.interp(range_m / 2, reached_m, heights_m))


def _slopes(level_at_m_s: NDArray[np.float64], speeds_m_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of a ray that runs level where the speed is `level_at_m_s`, by Snell's law."""
    return np.sqrt(np.maximum((level_at_m_s / speeds_m_s) ** 2 - 1, 1e-30))
