"""The air of one march, and the greatest heights from which sound reaches the receiver."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from propagation.atmosphere import SpeedProfile, Turbulence
from propagation.wave.kernels import highest_return

_LEVELS = np.append(0, np.geomspace(1e-4, 0.6, 300))  # heights at which rays may turn, per metre of range
_RANGE_MARGIN = 1.1
_CAUSTIC_MARGIN = 1.6  # A layer aloft sends sound well short of where its nearest ray lands.


@dataclass(frozen=True)
class Medium:
    profile: SpeedProfile
    turbulence: Turbulence | None = None
    kelvin: float = 288.15

    def speeds_m_s(self, heights_m: ArrayLike) -> NDArray[np.float64]:
        """The speed of sound at each height, but at least half the speed at the ground.

        Without that limit, a profile that falls linearly would reach zero some kilometres up.
        """
        return np.maximum(self.profile.at(heights_m), self.profile.at(0) / 2)


@lru_cache(maxsize=64)
def turning_height_m(medium: Medium, from_m: float, range_m: float) -> float:
    """The top of the highest ray that leaves a height and is back within the range, or has a caustic near it."""
    heights_m = from_m + range_m * _LEVELS
    level = highest_return(heights_m, medium.speeds_m_s(heights_m), _RANGE_MARGIN * range_m, _CAUSTIC_MARGIN * range_m)
    return float(heights_m[min(level + 1, len(heights_m) - 1)]) if level else from_m


@lru_cache(maxsize=64)
def shadow_height_m(medium: Medium, range_m: float) -> float:
    """How high the lowest ray from the ground has risen at mid-range. Eddies there scatter sound into the shadow."""
    heights_m = range_m * _LEVELS
    speeds_m_s = medium.speeds_m_s(heights_m)
    slopes = np.sqrt(np.maximum((np.maximum.accumulate(speeds_m_s) / speeds_m_s) ** 2 - 1, 1e-30))
    reached_m = np.cumsum(np.append(0, 2 * np.diff(heights_m) / (slopes[:-1] + slopes[1:])))
    return float(np.interp(range_m / 2, reached_m, heights_m))
