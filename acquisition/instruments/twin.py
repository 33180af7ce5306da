"""A twin does the reverse of a parser: it gives the bytes that an instrument would send for some weather.

The simulator and the tests use it. Write a twin from the instrument's manual, never from its parser.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from acquisition.instruments.sample import ZERO_CELSIUS_K, Setup


class Moment(NamedTuple):
    """The weather at one moment. East and north are measured from the instrument's north mark."""

    number: int
    time_s: float
    east_m_s: float
    north_m_s: float
    up_m_s: float
    sonic_temperature_c: float
    temperature_c: float
    relative_humidity_pct: float
    pressure_hpa: float

    @property
    def speed_m_s(self) -> float:
        return math.hypot(self.east_m_s, self.north_m_s)

    @property
    def direction_deg(self) -> float:
        return math.degrees(math.atan2(-self.east_m_s, -self.north_m_s)) % 360

    def in_axes(self, axes: str) -> tuple[float, float]:
        east, north = self.east_m_s, self.north_m_s
        own = {"gill": (north, -east), "metek-usa1": (north, east), "young": (-east, -north), "csat": (-north, east)}
        return own.get(axes, (east, north))


Twin = Callable[[Moment, Setup], bytes]


def column_values(now: Moment, axes: str) -> dict[str, float]:
    """The value of each quantity that a column can hold."""
    u, v = now.in_axes(axes)
    return {
        "u": u,
        "v": v,
        "w": now.up_m_s,
        "ts": now.sonic_temperature_c,
        "c": math.sqrt(403 * (now.sonic_temperature_c + ZERO_CELSIUS_K)),
        "speed": now.speed_m_s,
        "direction": now.direction_deg,
        "speed3d": math.hypot(now.speed_m_s, now.up_m_s),
        "elevation": math.degrees(math.atan2(now.up_m_s, now.speed_m_s)),
        "temperature": now.temperature_c,
        "humidity": now.relative_humidity_pct,
        "pressure": now.pressure_hpa,
    }
