"""CNOSSOS-EU (Directive 2015/996, Annex II, 2.5), which is the NMPB 2008 method, as ISO/TR 17534-4 interprets it."""

import math
from dataclasses import dataclass
from itertools import pairwise

from propagation import section
from propagation.atmosphere import curvature_per_m
from propagation.models.model import Conditions, Cost, Predicted
from propagation.path import SoundPath
from propagation.section import Point
from propagation.spectrum import Spectrum, mean_loss_db, octave_caveats

_SOUND_SPEED_M_S = 340
_LONGEST_PATH_M = 800
_LOWEST_RECEIVER_M = 2
_RAY_CURVATURE_PER_M = 2e-4
_MOST_DIFFRACTION_DB = 25
_LEAST_HEIGHT_M = 1e-6


def predict(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> list[Predicted]:
    share, caveats = conditions.settings.favourable_share, _caveats(path, conditions)
    if share is None:
        share = float(curvature_per_m(conditions.profile_or_still_air, path) > 0)
    cases = [_Boundary(path, favourable=False), _Boundary(path, favourable=True)]
    result = []
    for frequency_hz in spectrum.frequencies_hz:
        air_db = conditions.air.absorption_db_per_m(spectrum.centre_hz(frequency_hz)) * path.straight_distance_m
        boundary_db = mean_loss_db([case.loss_db(frequency_hz) for case in cases], [1 - share, share])
        result.append(Predicted(frequency_hz, air_db + boundary_db, air_db, (*caveats, *octave_caveats(frequency_hz))))
    return result


def cost(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> Cost:
    return Cost(cpu_s=1e-4 * (len(path.ground) + len(spectrum.frequencies_hz)))


def _caveats(path: SoundPath, conditions: Conditions) -> list[str]:
    caveats = []
    if path.distance_m > _LONGEST_PATH_M:
        caveats.append(f"path longer than {_LONGEST_PATH_M} m")
    if path.receiver_height_m < _LOWEST_RECEIVER_M:
        caveats.append(f"receiver below {_LOWEST_RECEIVER_M} m")
    if path.foliage:
        caveats.append("the method has no foliage")
    if conditions.settings.favourable_share is None:
        if conditions.profile is None:
            caveats.append("no profile, so taken as homogeneous")
        elif curvature_per_m(conditions.profile, path) < 0:
            caveats.append("upward refraction, taken as homogeneous")
    return caveats


@dataclass(frozen=True)
class _Ground:
    """The ground between two points. Heights and distance are measured relative to its mean plane."""

    start_height_m: float
    end_height_m: float
    distance_m: float
    path_factor: float  # G_path
    corrected_factor: float  # G'_path, which gives the ground under the source more weight on a short path
    start_image: Point
    end_image: Point

    @classmethod
    def between(cls, path: SoundPath, start: Point, end: Point) -> "_Ground":
        plane = section.mean_plane(path, start[0], end[0])
        start_m, end_m = (max(_LEAST_HEIGHT_M, plane.height_m(point)) for point in (start, end))
        distance_m = max(_LEAST_HEIGHT_M, plane.along_m(start, end))
        factor = corrected = path.mean_ground_factor(start[0], end[0])
        if start == path.source:
            nearness = max(0.0, 1 - distance_m / (30 * (start_m + end_m)))
            corrected += nearness * (path.ground[0].porous_share - factor)
        return cls(start_m, end_m, distance_m, factor, corrected, plane.image(start), plane.image(end))

    def loss_db(self, frequency_hz: float, favourable: bool) -> float:
        """A_ground, Eqs. 2.5.15 to 2.5.20."""
        heights_m, distance_m = [self.start_height_m, self.end_height_m], self.distance_m
        total_m, least_db, factor = sum(heights_m), -3 * (1 - self.corrected_factor), self.corrected_factor
        if favourable:
            least_db *= 1 + 2 * max(0.0, 1 - 30 * total_m / distance_m)
            factor, turbulence_m = self.path_factor, 6e-3 * distance_m / total_m
            heights_m = [
                z + _RAY_CURVATURE_PER_M * (z / total_m * distance_m) ** 2 / 2 + turbulence_m for z in heights_m
            ]
        if self.path_factor == 0:
            return least_db if favourable else -3.0
        f, k = frequency_hz, 2 * math.pi * frequency_hz / _SOUND_SPEED_M_S
        w = 0.0185 * f**2.5 * factor**2.6 / (f**1.5 * factor**2.6 + 1.3e3 * f**0.75 * factor**1.3 + 1.16e6)
        wd = w * distance_m
        cf_per_k = distance_m * (1 + 3 * wd * math.exp(-math.sqrt(wd))) / (1 + wd) / k
        ends = math.prod(z**2 - math.sqrt(2 * cf_per_k) * z + cf_per_k for z in heights_m)
        return max(least_db, -10 * math.log10(4 * (k / distance_m) ** 2 * ends))


class _Boundary:
    """A_boundary in homogeneous air, or in favourable air, where the rays are arcs."""

    def __init__(self, path: SoundPath, *, favourable: bool) -> None:
        self._favourable = favourable
        self._source, self._receiver = source, receiver = path.source, path.receiver
        self._radius_m = max(1000, 8 * path.straight_distance_m) if favourable else math.inf
        self._whole = _Ground.between(path, source, receiver)
        edges = section.edges(path)
        self._over = section.blocking(source, edges, receiver, self._radius_m)
        self._is_hidden = bool(self._over)
        if edges and not self._is_hidden:
            self._over = [max(edges, key=lambda edge: self._detour_m(source, [edge], receiver))]
        if self._over:
            self._before = _Ground.between(path, source, self._over[0])
            self._after = _Ground.between(path, self._over[-1], receiver)

    def loss_db(self, frequency_hz: float) -> float:
        """Eqs. 2.5.30 to 2.5.32."""
        wavelength_m = _SOUND_SPEED_M_S / frequency_hz
        if not self._diffracts(wavelength_m):
            return self._whole.loss_db(frequency_hz, self._favourable)
        direct_db = self._diffraction_db(self._source, self._receiver, wavelength_m)
        loss_db = min(direct_db, _MOST_DIFFRACTION_DB)
        for ground, start, end in (
            (self._before, self._before.start_image, self._receiver),
            (self._after, self._source, self._after.end_image),
        ):
            weight = min(1.0, 10 ** ((direct_db - self._diffraction_db(start, end, wavelength_m)) / 20))
            loss_db -= 20 * math.log10(1 + (10 ** (-ground.loss_db(frequency_hz, self._favourable) / 20) - 1) * weight)
        return loss_db

    def _diffracts(self, wavelength_m: float) -> bool:
        """Whether diffraction applies.

        It always does if an edge blocks the ray. An edge below the ray counts if it is near the ray, and high enough
        above the ground by Rayleigh's criterion.
        """
        if self._is_hidden or not self._over:
            return self._is_hidden
        detour_m = self._detour_m(self._source, self._over, self._receiver)
        mirrored_m = self._detour_m(self._before.start_image, self._over, self._after.end_image)
        return detour_m > max(-wavelength_m / 20, wavelength_m / 4 - mirrored_m)

    def _diffraction_db(self, start: Point, end: Point, wavelength_m: float) -> float:
        """Δ_dif, Eq. 2.5.21."""
        factor = section.double_edge_factor(self._over, wavelength_m) if section.length_m(self._over) > 0.3 else 1
        return 10 * math.log10(max(1.0, 3 + 40 / wavelength_m * factor * self._detour_m(start, self._over, end)))

    def _detour_m(self, start: Point, over: list[Point], end: Point) -> float:
        """Eqs. 2.5.26 to 2.5.28."""
        by_edges_m, direct_m = self._arcs_m([start, *over, end]), self._arcs_m([start, end])
        rises_m = [section.rise_m(start, edge, end) for edge in over]
        if max(rises_m) > 0:
            return by_edges_m - direct_m
        on_the_line = [(x, z - rise_m) for (x, z), rise_m in zip(over, rises_m, strict=True)]
        return 2 * self._arcs_m([start, *on_the_line, end]) - by_edges_m - direct_m

    def _arcs_m(self, points: list[Point]) -> float:
        if not self._favourable:
            return section.length_m(points)
        diameter_m = 2 * self._radius_m
        return sum(diameter_m * math.asin(min(1.0, math.dist(*pair) / diameter_m)) for pair in pairwise(points))
