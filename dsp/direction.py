"""Where a sound comes from: the plane wave that best fits its times of arrival at an array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.delay import Arrival

Position = tuple[float, float, float]  # metres east, north and up

_LEAST_EXTENT_M = 0.05
# The apparent speed of a wave along the ground is at least the speed of sound. For a source near the horizon it is not
# much higher.
_GROUND_SPEEDS_M_S = (270, 600)
# The microphones' places are known to about a centimetre.
_PLACEMENT_S = 0.01 / 340


@dataclass(frozen=True)
class Direction:
    """`plausible` is false if the times fit no wave along the ground, as with swapped cables or an echo."""

    azimuth_deg: float  # where it comes from, clockwise from north
    azimuth_uncertainty_deg: float  # half the 95 % interval
    elevation_deg: float | None  # None if the array is flat
    residual_s: float  # rms
    plausible: bool


def spans_a_plane(positions: Sequence[Position]) -> bool:
    """Whether the positions can give an azimuth: seen from above, they must not lie on one line."""
    return len(positions) >= 3 and _dimensions(np.array(positions)[:, :2]) == 2


def find_direction(positions: Sequence[Position], arrivals: Sequence[Arrival]) -> Direction | None:
    """Fit a plane wave to the arrivals. None if the positions do not span a plane. Needs no speed of sound."""
    if not spans_a_plane(positions):
        return None
    places = np.array(positions)
    axes = 3 if _dimensions(places) == 3 else 2
    deviations_s = np.hypot([arrival.deviation_s for arrival in arrivals], _PLACEMENT_S)
    times_s = np.array([arrival.time_s - arrivals[0].time_s for arrival in arrivals])
    model = np.column_stack([-places[:, :axes], np.ones(len(places))])
    weighted = model / deviations_s[:, None]
    covariance = np.linalg.inv(weighted.T @ weighted)
    fitted = covariance @ weighted.T @ (times_s / deviations_s)  # slowness toward the source, and a common time
    residuals_s = times_s - model @ fitted

    east, north = fitted[:2]
    along_ground_s_m = max(math.hypot(east, north), 1e-9)
    across = np.array([north, -east]) / along_ground_s_m
    return Direction(
        azimuth_deg=math.degrees(math.atan2(east, north)) % 360,
        azimuth_uncertainty_deg=1.96 * math.degrees(math.sqrt(across @ covariance[:2, :2] @ across) / along_ground_s_m),
        elevation_deg=math.degrees(math.atan2(fitted[2], along_ground_s_m)) if axes == 3 else None,
        residual_s=math.sqrt(np.mean(residuals_s**2)),
        plausible=_GROUND_SPEEDS_M_S[0] <= 1 / along_ground_s_m <= _GROUND_SPEEDS_M_S[1]
        and bool(np.all(np.abs(residuals_s) < 5 * deviations_s)),
    )


def _dimensions(places: NDArray[np.float64]) -> int:
    return int(np.linalg.matrix_rank(places - places.mean(axis=0), tol=_LEAST_EXTENT_M))
