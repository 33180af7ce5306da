"""One reading of a weather instrument, in SI units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

ZERO_CELSIUS_K = 273.15
M_S_PER_KNOT = 1852 / 3600
M_S_PER_MPH = 0.44704
_CALM_M_S = 0.2

AirQuantity = Literal["temperature", "humidity"]  # A sonic temperature counts as a temperature.
AIR_QUANTITIES: tuple[AirQuantity, ...] = ("temperature", "humidity")

# Converts an instrument's first two axes to east and north, if its north mark (a CSAT's head) points north.
AXES: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "east-north": lambda x, y: (x, y),
    "gill": lambda u, v: (-v, u),
    "metek-usa1": lambda x, y: (y, x),
    "young": lambda u, v: (-u, -v),
    "csat": lambda x, y: (y, -x),
}


class BadLineError(ValueError):
    """A line is damaged, or is not in the instrument's format."""


class InvalidReadingError(BadLineError):
    """The line is well-formed, but the instrument marks its reading as invalid."""


@dataclass(frozen=True)
class Setup:
    """The settings that a parser needs and cannot find in the data."""

    azimuth_deg: float = 0.0
    columns: tuple[str, ...] = ()
    axes: str | None = None  # of a table; a key of AXES
    w_correction: bool = False
    utc_offset_s: float = 0.0  # of time stamps that name no zone
    day_first: bool | None = None  # for dates such as 01/02/2026
    checksums_cut: bool = False  # whether the logger that wrote the file removed the checksums


class WeatherSample(NamedTuple):
    """A quantity that was not reported is None.

    East and north give the direction towards which the air moves, relative to the instrument's north mark.
    """

    wind_speed_m_s: float | None = None  # horizontal
    east_m_s: float | None = None
    north_m_s: float | None = None
    up_m_s: float | None = None
    sonic_temperature_c: float | None = None
    temperature_c: float | None = None
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    rain_mm_h: float | None = None
    logged_at_s: float | None = None  # UTC, if the line has a time stamp
    rain_total_mm: float | None = None  # a counter, which the decoder turns into `rain_mm_h`

    def has(self, quantity: AirQuantity) -> bool:
        if quantity == "humidity":
            return self.relative_humidity_pct is not None
        return self.temperature_c is not None or self.sonic_temperature_c is not None

    def turned(self, azimuth_deg: float) -> "WeatherSample":
        """Rotate the wind to true north, for an instrument whose north mark points to `azimuth_deg`."""
        east_m_s, north_m_s = self.east_m_s, self.north_m_s
        if east_m_s is None or north_m_s is None or not azimuth_deg:
            return self
        sine, cosine = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
        return WeatherSample(
            self[0], east_m_s * cosine + north_m_s * sine, north_m_s * cosine - east_m_s * sine, *self[3:]
        )


Parser = Callable[[bytes], WeatherSample | None]
"""Raises BadLineError, or returns None for a valid frame that holds no weather data."""

# The limits for each field of WeatherSample. A value outside them is corrupt data; not every format has a checksum.
_PLAUSIBLE = (
    (0, 120), (-120, 120), (-120, 120), (-120, 120), (-90, 80), (-90, 70), (0, 105), (400, 1150), (0, 2000),
)  # fmt: skip


def require_plausible(sample: WeatherSample) -> WeatherSample:
    for name, value, (lowest, highest) in zip(sample._fields, sample, _PLAUSIBLE, strict=False):
        if value is not None and not lowest <= value <= highest:
            raise BadLineError(f"{name} of {value:g} is not plausible")
    return sample


def vector_wind(axes: str, x: float, y: float, up: float | None, sonic_c: float | None = None) -> WeatherSample:
    return WeatherSample(math.hypot(x, y), *AXES[axes](x, y), up, sonic_c)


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


def sonic_temperature_c(sound_speed_m_s: float, speed_squared_per_k: float = 403) -> float:
    return sound_speed_m_s**2 / speed_squared_per_k - ZERO_CELSIUS_K
