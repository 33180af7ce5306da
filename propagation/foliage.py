"""The loss in dense foliage (ISO 9613-2:1996, Annex A)."""

import math

import numpy as np

from propagation.path import SoundPath
from propagation.spectrum import OCTAVES_HZ

_THIN_BELT_DB = (0, 0, 1, 1, 1, 1, 2, 3)  # Table A.1, from 10 to 20 m
_DB_PER_M = (0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.09, 0.12)  # from 20 to 200 m
_RAY_RADIUS_M = 5000
_STEPS = 400


def foliage_db(path: SoundPath, frequency_hz: float) -> float:
    depth_m = round(_depth_m(path), 1)
    if depth_m < 10:
        return 0.0
    table = _THIN_BELT_DB if depth_m < 20 else [each * min(depth_m, 200) for each in _DB_PER_M]
    return float(np.interp(math.log(frequency_hz), np.log(OCTAVES_HZ), table))


def _depth_m(path: SoundPath) -> float:
    """How far the ray, bent down with a radius of 5 km, runs below the top of the foliage."""
    depth_m, counted_to_m, terrain = 0.0, 0.0, np.array(path.terrain())
    for belt in sorted(path.foliage, key=lambda each: each.from_m):
        from_m, to_m = max(belt.from_m, counted_to_m), min(belt.to_m, path.distance_m)
        if from_m < to_m:
            at_m = from_m + (np.arange(_STEPS) + 0.5) / _STEPS * (to_m - from_m)
            ray_m = np.interp(at_m, [0, path.distance_m], [path.source[1], path.receiver[1]])
            ray_m += at_m * (path.distance_m - at_m) / (2 * _RAY_RADIUS_M)
            tops_m = np.interp(at_m, terrain[:, 0], terrain[:, 1]) + belt.height_m
            depth_m += (to_m - from_m) * float(np.mean(ray_m < tops_m))
            counted_to_m = to_m
    return depth_m
