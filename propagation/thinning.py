"""Thins a terrain profile to the points that the models need. docs/maps.md gives the effect on the wave model."""

import heapq
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

TOLERANCE_M = 0.005
# The ground near the source and the receiver reflects the steepest sound, so it matters most. The tolerance there is
# a share of the full one, and grows with the distance from the end.
_SHARE_AT_ENDS, _FULL_FROM_M = 0.1, 200


class Thinned(NamedTuple):
    kept: list[int]  # indices, in order
    deviation_m: float  # the greatest vertical distance of any point from the thinned profile
    is_within_tolerance: bool


def thin(
    distances_m: NDArray[np.float64],
    elevations_m: NDArray[np.float64],
    tolerance_m: float,
    fixed: Sequence[int],
    most_points: int,
) -> Thinned:
    """Keep both ends and the `fixed` indices. Then add the point that is worst off, until all are within tolerance.

    This is the method of Douglas and Peucker. The worst point comes first, so it can stop at `most_points`.
    """
    from_end_m = np.minimum(distances_m - distances_m[0], distances_m[-1] - distances_m)
    shares = np.clip(from_end_m / _FULL_FROM_M, _SHARE_AT_ENDS, 1)
    kept = sorted({0, *fixed, len(distances_m) - 1})
    worst: list[tuple[float, int, int, int]] = []

    def examine(first: int, last: int) -> None:
        span, ends = slice(first, last + 1), [first, last]
        line_m = np.interp(distances_m[span], distances_m[ends], elevations_m[ends])
        errors_m = np.abs(elevations_m[span] - line_m) / shares[span]
        if errors_m.max() > tolerance_m:
            heapq.heappush(worst, (-float(errors_m.max()), first, first + int(errors_m.argmax()), last))

    for first, last in pairwise(kept):
        examine(first, last)
    while worst and len(kept) < most_points:
        _, first, middle, last = heapq.heappop(worst)
        kept.append(middle)
        examine(first, middle)
        examine(middle, last)
    kept.sort()
    deviations_m = np.abs(elevations_m - np.interp(distances_m, distances_m[kept], elevations_m[kept]))
    return Thinned(kept, float(deviations_m.max()), not worst)
