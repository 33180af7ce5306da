"""Straight rays: the direct and the ground-reflected spherical wave, or four such waves over a screen."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from propagation import section
from propagation.air import ZERO_CELSIUS_K
from propagation.coherence import decorrelation_m
from propagation.diffraction import over_edge
from propagation.foliage import foliage_db
from propagation.ground.mirror import Mirror
from propagation.models.model import Conditions, Cost, Predicted
from propagation.path import SoundPath
from propagation.section import Point
from propagation.spectrum import Spectrum, mean_loss_db

_TONES_PER_THIRD = 8
_LEAST_WAVELENGTHS = 2
_LEAST_ENERGY = 1e-20
_DEEPEST_SHADOW_DB = 25
_CONTRAST_DB = 4
# Pairs of edge height (wavelengths) and loss (dB). A lower edge with a higher loss gets a caveat.
_LOW_EDGES = ((1.2, 5), (3.5, 13))


def predict(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> list[Predicted]:
    rays, result = _Rays(path, conditions), []
    for frequency_hz in spectrum.frequencies_hz:
        loss_db = mean_loss_db([rays.loss_db(each) for each in spectrum.samples_hz(frequency_hz, _TONES_PER_THIRD)])
        air_db = spectrum.air_db(conditions.air, frequency_hz, path.straight_distance_m)
        excess_db = loss_db + air_db + foliage_db(path, frequency_hz)
        result.append(Predicted(frequency_hz, excess_db, air_db, rays.caveats(frequency_hz, loss_db)))
    return result


def cost(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> Cost:
    tones = sum(len(spectrum.samples_hz(each, _TONES_PER_THIRD)) for each in spectrum.frequencies_hz)
    return Cost(cpu_s=tones * (1e-4 + 1e-5 * len(path.ground)))


class _Rays:
    def __init__(self, path: SoundPath, conditions: Conditions) -> None:
        self._path, self._conditions = path, conditions
        self._speed_m_s = float(conditions.profile_or_still_air.at(0.0))
        self._open = Mirror(path, path.source, path.receiver)
        self._tops = section.barrier_tops(path)
        self._over = over = _main_edges(path)
        self._sides = [Mirror(path, path.source, over[0]), Mirror(path, over[-1], path.receiver)] if over else []
        self._decorrelations_m2 = {each: self._decorrelation_m2(each) for each in (self._open, *self._sides)}

    def loss_db(self, frequency_hz: float) -> float:
        wavenumber = 2 * math.pi * frequency_hz / self._speed_m_s
        share = self._screened_share(frequency_hz)
        screened_db = self._screened_db(frequency_hz, wavenumber) if share > 0 else 0.0
        open_db = float(np.dot(*self._open_db(frequency_hz, wavenumber))) if share < 1 else 0.0
        return share * screened_db + (1 - share) * open_db

    def caveats(self, frequency_hz: float, loss_db: float) -> tuple[str, ...]:
        path, wavelength_m = self._path, self._speed_m_s / frequency_hz
        share = self._screened_share(frequency_hz)
        is_screened = share > 0.5
        unevenness_m = max(each.unevenness_m for each in (self._sides if is_screened else [self._open]))
        lowest_m = min(path.source_height_m, path.receiver_height_m)
        _, losses_db = self._open_db(frequency_hz, 2 * math.pi / wavelength_m)
        edge_wavelengths = min((z - path.elevation_m(x) for x, z in self._over), default=math.inf) / wavelength_m
        rides_the_ground = any(edge_wavelengths < height and loss_db > dip_db for height, dip_db in _LOW_EDGES)
        has_other_barrier = any(top not in self._over for top in self._tops)
        found = {
            "no profile, so taken as still air": self._conditions.profile is None,
            "refraction is left out": self._refraction_m() > wavelength_m / 30,
            "receiver within two wavelengths": path.straight_distance_m < _LEAST_WAVELENGTHS * wavelength_m,
            "uneven ground is taken as flat": unevenness_m > max(wavelength_m / 8, lowest_m / 4),
            "the change of ground is approximated": not is_screened and np.ptp(losses_db) > _CONTRAST_DB,
            "the ground wave over a low edge is approximated": rides_the_ground and share > 0,
            "several edges are approximated": (is_screened and len(self._over) > 1) or has_other_barrier,
            "scattering into the shadow is left out": (
                is_screened and self._conditions.turbulence is not None and loss_db > _DEEPEST_SHADOW_DB
            ),
        }
        return tuple(caveat for caveat, holds in found.items() if holds)

    def _refraction_m(self) -> float:
        """How far the profile shifts the two rays against each other, or bends them off their line."""
        path = self._path
        low_m, high_m = sorted((path.source_height_m, path.receiver_height_m))
        speeds_m_s = self._conditions.profile_or_still_air.at(np.linspace(low_m / 2, 2 * high_m + 1, 8))
        return float(np.ptp(speeds_m_s)) / self._speed_m_s * path.distance_m / 4

    def _decorrelation_m2(self, mirror: Mirror) -> float:
        turbulence, kelvin = self._conditions.turbulence, self._conditions.air.temperature_c + ZERO_CELSIUS_K
        if turbulence is None:
            return 0.0
        return mirror.distance_m * decorrelation_m(turbulence, mirror.separation_m, kelvin, self._speed_m_s)

    def _coherence(self, mirror: Mirror, wavenumber: float) -> float:
        return math.exp(-(wavenumber**2) * self._decorrelations_m2[mirror])

    def _open_db(self, frequency_hz: float, wavenumber: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each surface's share of the Fresnel zone, and the unscreened loss if all the ground were that surface."""
        mirror = self._open
        shares, factors = mirror.reflections(frequency_hz, wavenumber)
        delay = cmath.exp(1j * wavenumber * (mirror.reflected_m - mirror.direct_m))
        reflected = factors * delay * mirror.direct_m / mirror.reflected_m
        energy = 1 + np.abs(reflected) ** 2 + 2 * self._coherence(mirror, wavenumber) * reflected.real
        return shares, -10 * np.log10(np.maximum(energy, _LEAST_ENERGY))

    def _screened_share(self, frequency_hz: float) -> float:
        """The weight of the screened loss against the unscreened loss, from 0 to 1.

        It falls to 0 when the edge is low compared with the wavelength or the Fresnel zone, or is far below the
        reflected ray.
        """
        if not self._over:
            return 0.0
        path, wavelength_m = self._path, self._speed_m_s / frequency_hz
        feet = (0.0, path.elevation_m(0)), (path.distance_m, path.elevation_m(path.distance_m))
        height_m = max(
            max(section.rise_m(feet[0], edge, feet[1]), edge[1] - path.elevation_m(edge[0])) for edge in self._over
        )
        detour_m = min(
            section.path_difference_m(self._sides[0].start_image, self._over, path.receiver),
            section.path_difference_m(path.source, self._over, self._sides[1].end_image),
        )
        zone_m = min(math.sqrt(wavelength_m * x * (1 - x / path.distance_m)) for x, _ in self._over)
        tall = np.interp(height_m / wavelength_m, [0.1, 0.3], [0, 1]) * np.interp(
            height_m / zone_m, [0.04, 0.15], [0, 1]
        )
        return float(tall * np.interp(detour_m / wavelength_m, [-0.5, -0.1], [0, 1]))

    def _screened_db(self, frequency_hz: float, wavenumber: float) -> float:
        path, (before, after) = self._path, self._sides
        waves = np.array(
            [
                [self._diffracted(start, end, wavenumber) for end in (path.receiver, after.end_image)]
                for start in (path.source, before.start_image)
            ]
        )
        shares, pairings = [], []
        for mirror in self._sides:
            share, factors = mirror.reflections(frequency_hz, wavenumber)
            rays, coherence = np.column_stack([np.ones_like(factors), factors]), self._coherence(mirror, wavenumber)
            shares.append(share)
            pairings.append(rays[:, :, None] * rays[:, None, :].conj() * [[1, coherence], [coherence, 1]])
        # For each surface before (s) and after (t) the screen, the sum over all pairs of the four waves.
        near = np.einsum("sab,ac,bd->scd", pairings[0], waves, waves.conj())
        energy = np.einsum("scd,tcd->st", near, pairings[1]).real * path.straight_distance_m**2
        return float(shares[0] @ (-10 * np.log10(np.maximum(energy, _LEAST_ENERGY))) @ shares[1])

    def _diffracted(self, start: Point, end: Point, wavenumber: float) -> complex:
        """The complex pressure diffracted over the edges.

        The main edge has its full effect. A second edge adds its own loss, which is smaller the nearer the two edges
        are.
        """
        main = max(self._over, key=lambda edge: _detour_m(self._path, edge))
        field = over_edge(start, main, end, wavenumber, rigid=main in self._tops)
        if len(self._over) == 1:
            return field
        first, last = self._over
        a, edge, b = (start, first, last) if main == last else (first, last, end)
        loss = abs(over_edge(a, edge, b, wavenumber, rigid=False)) * math.dist(a, b)
        before_m, between_m, after_m = math.dist(start, first), math.dist(first, last), math.dist(last, end)
        nearness = math.sqrt(before_m * after_m / ((before_m + between_m) * (after_m + between_m)))
        detour_m = before_m + between_m + after_m - section.length_m([start, main, end])
        return field * math.pow(loss, 1 - nearness) * cmath.exp(1j * wavenumber * detour_m)


def _detour_m(path: SoundPath, edge: Point) -> float:
    return section.path_difference_m(path.source, [edge], path.receiver)


def _main_edges(path: SoundPath) -> list[Point]:
    """At most two edges: the one with the largest path difference, and the blocking edge that adds most to it."""
    edges = section.edges(path)
    if not edges:
        return []
    main = max(edges, key=lambda edge: _detour_m(path, edge))
    pairs = [sorted([main, edge]) for edge in section.blocking(path.source, edges, path.receiver) if edge != main]
    return max(pairs, key=lambda pair: section.length_m([path.source, *pair, path.receiver]), default=[main])
