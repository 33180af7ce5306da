"""One reading of a weather instrument, in SI units."""

import math
from typing import NamedTuple, Self

_CALM_M_S = 0.2


class BadLineError(ValueError):
    """A line is damaged, or the instrument calls its own reading invalid."""


class WeatherSample(NamedTuple):
    """What was not reported is None. East and north are where the air goes, from the instrument's north mark."""

    wind_speed_m_s: float | None = None  # horizontal
    east_m_s: float | None = None
    north_m_s: float | None = None
    up_m_s: float | None = None
    sonic_temperature_c: float | None = None
    temperature_c: float | None = None
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    rain_mm_h: float | None = None

    def turned(self, azimuth_deg: float) -> Self:
        """From true north, for an instrument whose north mark points to `azimuth_deg`."""
        if self.east_m_s is None or self.north_m_s is None or not azimuth_deg:
            return self
        sine, cosine = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
        return self._replace(
            east_m_s=self.east_m_s * cosine + self.north_m_s * sine,
            north_m_s=self.north_m_s * cosine - self.east_m_s * sine,
        )


# Beyond these a number is damage, not weather. Not every format has a checksum.
_PLAUSIBLE = (
    (0, 120), (-120, 120), (-120, 120), (-120, 120), (-90, 80), (-90, 70), (0, 105), (400, 1150), (0, 2000),
)  # fmt: skip


def require_plausible(sample: WeatherSample) -> WeatherSample:
    for name, value, (lowest, highest) in zip(sample._fields, sample, _PLAUSIBLE, strict=True):
        if value is not None and not lowest <= value <= highest:
            raise BadLineError(f"{name} of {value:g} is not plausible")
    return sample


def polar_wind(speed_m_s: float | None, direction_deg: float | None) -> WeatherSample:
    if speed_m_s is None:
        return WeatherSample()
    if direction_deg is None:
        # Instruments omit the direction in calm air. Leaving those moments out would inflate the mean vector.
        return WeatherSample(speed_m_s, 0.0, 0.0) if speed_m_s <= _CALM_M_S else WeatherSample(speed_m_s)
    if not 0 <= direction_deg <= 360:
        raise BadLineError(f"a direction of {direction_deg:g}° is not plausible")
    direction = math.radians(direction_deg)
    return WeatherSample(speed_m_s, -speed_m_s * math.sin(direction), -speed_m_s * math.cos(direction))
