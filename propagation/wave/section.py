"""The path as straight legs. On each, the march runs along the ground and heights are taken normal to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from propagation.ground.impedance import Surface
from propagation.path import SoundPath

_SHARED_RANGE_RATIO, _SHARED_APART = 1.5, 0.05
_MOST_TILT_RAD = 1.2


@dataclass(frozen=True)
class Leg:
    from_m: float  # the horizontal range of the leg's start, where `elevation_m` also applies
    elevation_m: float
    slope_rad: float
    surface: Surface
    barrier_m: float  # the height of a barrier at its start, or 0
    length_m: float

    def locate(self, range_m: float, elevation_m: float) -> tuple[float, float]:
        """How far along the leg a point lies, and how far from its plane."""
        ahead_m, above_m = range_m - self.from_m, elevation_m - self.elevation_m
        cos, sin = math.cos(self.slope_rad), math.sin(self.slope_rad)
        return ahead_m * cos + above_m * sin, above_m * cos - ahead_m * sin

    def point(self, along_m: float) -> tuple[float, float]:
        return self.from_m + along_m * math.cos(self.slope_rad), self.elevation_m + along_m * math.sin(self.slope_rad)


@dataclass(frozen=True)
class Section:
    """A path as straight legs, from the source's projection onto the ground to the receiver's."""

    legs: tuple[Leg, ...]
    source_m: float
    receiver_m: float
    direction_rad: float  # from the source to the receiver
    straight_m: float

    @cached_property
    def length_m(self) -> float:
        return sum(leg.length_m for leg in self.legs)

    @property
    def corners(self) -> list[tuple[float, float]]:
        return [*(leg.point(0) for leg in self.legs), self.legs[-1].point(self.legs[-1].length_m)]

    @property
    def common_part(self) -> tuple[object, ...]:
        """One march serves all the sections for which this is the same."""
        return self.source_m, *self.legs[:-1], replace(self.legs[-1], length_m=0)

    @cached_property
    def spans(self) -> list[tuple[Leg, ...]]:
        """The legs, split at each barrier."""
        cuts = [0, *(index for index, leg in enumerate(self.legs) if leg.barrier_m), len(self.legs)]
        return [self.legs[start:end] for start, end in pairwise(cuts)]

    @cached_property
    def stretches(self) -> NDArray[np.float64]:
        """The factor that stretches the grid on each leg.

        A beam toward the receiver is wider when it is measured normal to a leg that is tilted against the beam.
        """
        return np.asarray(self._beam_widths / self._beam_widths.min())

    @property
    def upright_share(self) -> float:
        """The height in the unstretched grid that corresponds to one vertical metre."""
        return math.cos(min(abs(self.direction_rad), _MOST_TILT_RAD)) * float(self._beam_widths.min())

    @cached_property
    def _beam_widths(self) -> NDArray[np.float64]:
        return 1 / np.cos([min(abs(leg.slope_rad - self.direction_rad), _MOST_TILT_RAD) for leg in self.legs])

    @property
    def steepest_ray_rad(self) -> float:
        """The steepest angle at which a straight ray between source, barriers and receiver meets flat ground."""
        heights_m = [self.source_m, *(leg.barrier_m for leg in self.legs if leg.barrier_m), self.receiver_m]
        return max(
            math.atan2(sum(ends_m), sum(leg.length_m for leg in span))
            for ends_m, span in zip(pairwise(heights_m), self.spans, strict=True)
        )

    @cached_property
    def bend_rad(self) -> float:
        return max(leg.slope_rad for leg in self.legs) - min(leg.slope_rad for leg in self.legs)

    @cached_property
    def highest_m(self) -> float:
        """The greatest distance from the ground of any straight ray between source, hilltops, barriers and receiver."""
        corners = self.corners
        (first_m, first_elevation_m), (last_m, last_elevation_m) = corners[0], corners[-1]
        trend = (last_elevation_m - first_elevation_m) / (last_m - first_m)
        relief_m = [elevation_m - trend * range_m for range_m, elevation_m in corners]
        standing_m = [self.source_m, *(leg.barrier_m for leg in self.legs[1:]), self.receiver_m]
        return max(map(sum, zip(relief_m, standing_m, strict=True))) - min(relief_m)


def section_of(path: SoundPath) -> Section:
    legs = _legs(path)
    # On a slope, the projection of the source or receiver onto the ground is not straight below it, and may lie on
    # another leg.
    while len(legs) > 1 and not legs[1].barrier_m and legs[0].locate(*path.source)[0] >= legs[0].length_m:
        del legs[0]
    while len(legs) > 1 and not legs[-1].barrier_m and legs[-1].locate(*path.receiver)[0] <= 0:
        del legs[-1]
    (start_m, source_m), (end_m, receiver_m) = legs[0].locate(*path.source), legs[-1].locate(*path.receiver)
    if end_m > 0:
        legs[-1] = replace(legs[-1], length_m=end_m)
    if start_m < legs[0].length_m:
        from_m, elevation_m = legs[0].point(start_m)
        legs[0] = replace(legs[0], from_m=from_m, elevation_m=elevation_m, length_m=legs[0].length_m - start_m)
    direction_rad = math.atan2(path.receiver[1] - path.source[1], path.distance_m)
    return Section(tuple(legs), max(source_m, 0), max(receiver_m, 0), direction_rad, path.straight_distance_m)


def sharing_a_march(sections: Sequence[Section]) -> list[list[int]]:
    """Group the indices of the sections that can share one march. The longest section of each group comes first."""
    groups: list[list[int]] = []
    for index, section in sorted(enumerate(sections), key=lambda each: -each[1].length_m):
        for group in groups:
            first = sections[group[0]]
            if first.common_part == section.common_part and _is_alike(first, section):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _is_alike(longer: Section, shorter: Section) -> bool:
    """Joints and barriers are worked out for the first receiver of a march, so the others must lie close to it."""
    if len(longer.legs) == 1:
        return longer.length_m <= _SHARED_RANGE_RATIO * shorter.length_m
    longer_m, shorter_m = (sum(leg.length_m for leg in each.spans[-1]) for each in (longer, shorter))
    apart_m = math.hypot(longer_m - shorter_m, longer.receiver_m - shorter.receiver_m)
    return apart_m <= _SHARED_APART * shorter_m


def _legs(path: SoundPath) -> list[Leg]:
    slopes_rad = {
        near.from_m: math.atan2(far.elevation_m - near.elevation_m, far.from_m - near.from_m)
        for near, far in pairwise(path.ground)
    }
    stretches = {stretch.from_m: stretch for stretch in path.ground}
    barriers_m = {barrier.at_m: barrier.height_m for barrier in sorted(path.barriers, key=lambda each: each.height_m)}
    starts_m = sorted({0.0, *(at_m for at_m in (*stretches, *barriers_m) if 0 < at_m < path.distance_m)})
    legs: list[Leg] = []
    stretch, elevation_m = path.stretch_at(0), path.elevation_m(0)
    for from_m, to_m in pairwise([*starts_m, path.distance_m]):
        stretch = stretches.get(from_m, stretch)
        slope_rad = slopes_rad.get(stretch.from_m, 0.0) if stretch.from_m <= from_m else 0.0
        barrier_m, length_m = barriers_m.get(from_m, 0.0) if legs else 0.0, (to_m - from_m) / math.cos(slope_rad)
        if legs and not barrier_m and (legs[-1].slope_rad, legs[-1].surface) == (slope_rad, stretch.surface):
            legs[-1] = replace(legs[-1], length_m=legs[-1].length_m + length_m)
        else:
            legs.append(Leg(from_m, elevation_m, slope_rad, stretch.surface, barrier_m, length_m))
        elevation_m += length_m * math.sin(slope_rad)
    return legs
