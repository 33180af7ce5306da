"""The field of a point source behind a thin edge."""

import cmath
import math

from scipy.special import wofz

from propagation.section import Point, length_m, rise_m


def over_edge(start: Point, edge: Point, end: Point, wavenumber_per_m: float, *, rigid: bool) -> complex:
    """The complex pressure behind the edge, scaled so that the free field is exp(ikr)/r.

    `rigid` adds the wave reflected from the face of an upright screen (Macdonald's solution).
    """
    direct_m, around_m = math.dist(start, end), length_m([start, edge, end])
    field = _edge_wave(direct_m, around_m, wavenumber_per_m)
    if rise_m(start, edge, end) < 0:
        field = cmath.exp(1j * wavenumber_per_m * direct_m) / direct_m - field
    if rigid:
        field += _edge_wave(math.dist((2 * edge[0] - start[0], start[1]), end), around_m, wavenumber_per_m)
    return field


def _edge_wave(direct_m: float, around_m: float, wavenumber_per_m: float) -> complex:
    """Half the free field at the shadow's boundary, falling as a Fresnel integral from there."""
    fresnel = complex(wofz(cmath.sqrt(1j * wavenumber_per_m * max(0.0, around_m - direct_m))))
    return fresnel * cmath.exp(1j * wavenumber_per_m * around_m) / math.sqrt(2 * around_m * (around_m + direct_m))
