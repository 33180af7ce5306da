"""The ground between two points as a flat mirror of several surfaces."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from propagation.ground.impedance import Surface
from propagation.ground.reflection import spherical_reflection
from propagation.path import SoundPath
from propagation.section import Point, mean_plane

_ZONE_WAVELENGTHS = 1 / 3  # the path difference that bounds the Fresnel zone, after Hothersall and Harriott


class Mirror:
    def __init__(self, path: SoundPath, start: Point, end: Point) -> None:
        plane = mean_plane(path, start[0], end[0])
        self.start_image, self.end_image = plane.image(start), plane.image(end)
        self.distance_m = max(plane.along_m(start, end), 1e-6)
        self._heights_m = start_m, end_m = max(0.0, plane.height_m(start)), max(0.0, plane.height_m(end))
        self.direct_m = math.hypot(self.distance_m, start_m - end_m)
        self.reflected_m = math.hypot(self.distance_m, start_m + end_m)
        self.separation_m = 2 * start_m * end_m / (start_m + end_m) if start_m + end_m else 0.0
        terrain = path.terrain(start[0], end[0])
        self.unevenness_m = max(abs(plane.height_m(point)) for point in terrain)
        self._borders_m = np.array([(x - start[0]) / (end[0] - start[0]) * self.distance_m for x, _ in terrain])
        self._surfaces = [path.stretch_at(x).surface for x, _ in terrain[:-1]]

    def reflections(
        self, frequency_hz: float, wavenumber_per_m: float
    ) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """Each surface's share of the Fresnel zone, and its spherical-wave reflection coefficient Q."""
        shares: dict[Surface, float] = defaultdict(float)
        within_m = np.diff(np.clip(self._borders_m, *self._zone_m(2 * math.pi / wavenumber_per_m)))
        for index in np.flatnonzero(within_m):
            shares[self._surfaces[index]] += within_m[index] / within_m.sum()
        sin_grazing = sum(self._heights_m) / self.reflected_m
        factors = [
            spherical_reflection(surface.admittance(frequency_hz), wavenumber_per_m, self.reflected_m, sin_grazing)
            for surface in shares
        ]
        return np.array(list(shares.values())), np.array(factors)

    def _zone_m(self, wavelength_m: float) -> tuple[float, float]:
        """The ends of the Fresnel zone: where the plane cuts the ellipse whose foci are the two points."""
        (start_m, end_m), string_m = self._heights_m, self.reflected_m + _ZONE_WAVELENGTHS * wavelength_m
        slope = self.distance_m / string_m
        offset_m = (string_m**2 + start_m**2 - end_m**2 - self.distance_m**2) / (2 * string_m)
        half_width_m = math.sqrt(max(0.0, offset_m**2 - (1 - slope**2) * start_m**2))
        return (slope * offset_m - half_width_m) / (1 - slope**2), (slope * offset_m + half_width_m) / (1 - slope**2)
