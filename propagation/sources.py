"""Sources that are made of points: a single point with a directivity, and a straight line of incoherent points.

Excess attenuation is the level that the same source would give in free field, minus the level that arrives. For a line
at the straight distance r with L_W in each metre, the free field is L_W + D + 10 lg(φ / 4πr), where φ is the angle in
radians that the line subtends at the receiver. So two receivers of an endless line differ by 10 lg(r₂/r₁) plus the
difference of their excess attenuations.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from propagation.atmosphere import LogLinearProfile, SpeedProfile, TabulatedProfile
from propagation.models.model import Conditions
from propagation.path import Barrier, Foliage, SoundPath

_WIND_HEIGHT_M = 10
_ROUGHNESS_M = 0.1


@dataclass(frozen=True)
class Directivity:
    """The directivity index against the horizontal angle from the source's axis, 0 to 180°, the same to either side.

    `axis_deg` is how far the axis points to the side of the receiver, toward the positive end of a line.
    """

    angles_deg: tuple[float, ...] = (0.0,)
    indices_db: tuple[float, ...] = (0.0,)
    axis_deg: float = 0.0

    def index_db(self, toward_deg: float) -> float:
        off_axis_deg = abs((toward_deg - self.axis_deg + 180) % 360 - 180)
        return float(np.interp(off_axis_deg, self.angles_deg, self.indices_db))


@dataclass(frozen=True)
class Line:
    """A line source that crosses the start of the path at right angles. Its ends are measured along it from there."""

    from_m: float = -math.inf
    to_m: float = math.inf


@dataclass(frozen=True)
class Part:
    """A point source that represents a part of the source. `weight` is its share of the free-field energy."""

    path: SoundPath
    conditions: Conditions
    weight: float


@dataclass(frozen=True)
class Source:
    line: Line | None = None
    directivity: Directivity = Directivity()

    def free_field_db(self, path: SoundPath) -> float:
        """The free-field level minus the sound power level. For a line, the sound power is that of one metre."""
        distance_m = path.straight_distance_m
        gains = sum(gain for _, gain in self._points(path, step_deg=0.5))
        return 10 * math.log10(gains / (4 * math.pi * distance_m ** (1 if self.line else 2)))

    def parts(self, path: SoundPath, conditions: Conditions, step_deg: float) -> list[Part]:
        """Split the source into point sources.

        A line gets one point for each `step_deg` of the angle that it subtends. Two points at the same distance on
        either side of the path share one part.
        """
        gains: dict[float, float] = {}
        for offset_m, gain in self._points(path, step_deg):
            stretch = round(math.hypot(1, offset_m / path.distance_m), 9)
            gains[stretch] = gains.get(stretch, 0.0) + gain
        return [
            Part(_stretched(path, stretch), _oblique(conditions, 1 / stretch), gain / sum(gains.values()))
            for stretch, gain in gains.items()
        ]

    def _points(self, path: SoundPath, step_deg: float) -> list[tuple[float, float]]:
        """Each point's offset along the line, and its energy gain. In free field, equal angles bring equal energy."""
        points = [(0.0, 1.0)]
        if self.line:
            distance_m = path.straight_distance_m
            first, last = math.atan(self.line.from_m / distance_m), math.atan(self.line.to_m / distance_m)
            count = math.ceil(round(math.degrees(last - first) / step_deg, 6)) or 1
            step = (last - first) / count
            points = [(distance_m * math.tan(first + (index + 0.5) * step), step) for index in range(count)]
        return [
            (
                offset_m,
                angle * 10 ** (self.directivity.index_db(-math.degrees(math.atan(offset_m / path.distance_m))) / 10),
            )
            for offset_m, angle in points
        ]


def _stretched(path: SoundPath, factor: float) -> SoundPath:
    """The section of an oblique path, assuming that terrain, barriers and foliage run parallel to the line source."""
    if factor == 1:
        return path
    return replace(
        path,
        distance_m=factor * path.distance_m,
        ground=tuple(replace(each, from_m=factor * each.from_m) for each in path.ground),
        barriers=tuple(Barrier(factor * each.at_m, each.height_m) for each in path.barriers),
        foliage=tuple(Foliage(factor * each.from_m, factor * each.to_m, each.height_m) for each in path.foliage),
    )


def _oblique(conditions: Conditions, cosine: float) -> Conditions:
    """The conditions on an oblique path, along which the wind component is smaller.

    The wind that is subtracted has the logarithmic profile of neutral air.
    """
    wind_m_s, profile = conditions.wind_along_path_m_s, conditions.profile
    if cosine == 1 or not wind_m_s or profile is None:
        return conditions
    return replace(conditions, profile=with_wind(profile, (cosine - 1) * wind_m_s), profile_class=None)


def wind_at_10_m_m_s(wind_m_s: float, height_m: float) -> float:
    """Convert a wind speed to the height of 10 m, assuming neutral air over open country."""
    return wind_m_s * math.log1p(_WIND_HEIGHT_M / _ROUGHNESS_M) / math.log1p(height_m / _ROUGHNESS_M)


def with_wind(profile: SpeedProfile, wind_m_s: float) -> SpeedProfile:
    """The profile with a logarithmic wind added, which has this speed at 10 m."""
    roughness_m = profile.roughness_m if isinstance(profile, LogLinearProfile) else _ROUGHNESS_M
    log_m_s = wind_m_s / math.log1p(_WIND_HEIGHT_M / roughness_m)
    if isinstance(profile, LogLinearProfile):
        return replace(profile, log_m_s=profile.log_m_s + log_m_s)
    winds_m_s = LogLinearProfile(0, log_m_s, 0, roughness_m).at(profile.heights_m)
    return TabulatedProfile(profile.heights_m, tuple((winds_m_s + profile.speeds_m_s).tolist()))
