"""Geometry in the vertical section: mean ground planes, and the edges that sound has to bend over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from propagation.path import SoundPath

Point = tuple[float, float]  # range and elevation, in m

_FLAT_M = 1e-3  # A lower crest is no edge: it can come from rounding the elevations of an even slope.


@dataclass(frozen=True)
class Plane:
    slope: float
    offset_m: float

    def height_m(self, point: Point) -> float:
        """A point's distance from the plane, at right angles to it; negative below the plane."""
        return (point[1] - self.slope * point[0] - self.offset_m) / math.hypot(1, self.slope)

    def along_m(self, start: Point, end: Point) -> float:
        """The distance between the projections of two points onto the plane."""
        return abs(end[0] - start[0] + self.slope * (end[1] - start[1])) / math.hypot(1, self.slope)

    def image(self, point: Point) -> Point:
        """The mirror image of a point. A point below the plane is its own image."""
        shift_m = 2 * max(0.0, self.height_m(point)) / math.hypot(1, self.slope)
        return point[0] + self.slope * shift_m, point[1] - shift_m


def mean_plane(path: SoundPath, from_m: float, to_m: float) -> Plane:
    """The least-squares line through the terrain."""
    middle_m, length_m = (from_m + to_m) / 2, to_m - from_m
    area = moment = 0.0
    for (x0, z0), (x1, z1) in pairwise((x - middle_m, z) for x, z in path.terrain(from_m, to_m)):
        area += (x1 - x0) * (z0 + z1) / 2
        moment += (x1 - x0) * (z0 * (2 * x0 + x1) + z1 * (x0 + 2 * x1)) / 6
    slope = 12 * moment / length_m**3
    return Plane(slope, area / length_m - slope * middle_m)


def barrier_tops(path: SoundPath) -> list[Point]:
    return [(each.at_m, path.elevation_m(each.at_m) + each.height_m) for each in path.barriers]


def edges(path: SoundPath) -> list[Point]:
    """The tops of the barriers and the crests of the terrain, in order."""
    terrain = path.terrain()
    triples = zip(terrain, terrain[1:], terrain[2:], strict=False)
    crests = [point for before, point, after in triples if rise_m(before, point, after) > _FLAT_M]
    return sorted(dict(crests + barrier_tops(path)).items())


def rise_m(start: Point, point: Point, end: Point) -> float:
    """How far a point stands above the line between two others."""
    span_m = end[0] - start[0]
    return point[1] - start[1] - (end[1] - start[1]) * ((point[0] - start[0]) / span_m if span_m else 0)


def blocking(start: Point, candidates: Sequence[Point], end: Point, radius_m: float = math.inf) -> list[Point]:
    """The edges that the shortest path over all candidates touches, like a string pulled tight.

    With a finite radius, the path is made of arcs that bend down.
    """

    def straightened(point: Point) -> Point:
        return point[0], point[1] - (point[0] - start[0]) * (end[0] - point[0]) / (2 * radius_m)

    string = [start]
    for point in [*candidates, end]:
        while len(string) > 1 and rise_m(*map(straightened, (string[-2], string[-1], point))) <= 0:
            string.pop()
        string.append(point)
    return string[1:-1]


def length_m(points: Sequence[Point]) -> float:
    return sum(math.dist(*pair) for pair in pairwise(points))


def path_difference_m(start: Point, over: Sequence[Point], end: Point) -> float:
    """The path over the edges minus the direct path; negative if the edges lie below the line of sight."""
    detour_m = length_m([start, *over, end]) - math.dist(start, end)
    return detour_m if any(rise_m(start, edge, end) > 0 for edge in over) else -detour_m


def double_edge_factor(over: Sequence[Point], wavelength_m: float) -> float:
    """C₃ of ISO 9613-2 and C″ of CNOSSOS-EU: from 1 for one edge to 3 for edges far apart."""
    width = (length_m(over) / (5 * wavelength_m)) ** 2
    return (width + 1) / (width / 3 + 1)
