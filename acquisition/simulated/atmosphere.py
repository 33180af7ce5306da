"""Summer weather with a daily cycle. It is a function of the seed and the time, so a run can be continued."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_HOUR_S = 3600
_DAY_S = 86400
_ROUGHNESS_M = 0.1


class Wander:
    """A smooth random signal of unit variance: eight sines with periods between two limits."""

    def __init__(self, random: np.random.Generator, shortest_s: float, longest_s: float, count: int = 1) -> None:
        periods_s = np.exp(random.uniform(math.log(shortest_s), math.log(longest_s), (count, 8)))
        self._radians_per_s = 2 * np.pi / periods_s
        self._phases = random.uniform(0, 2 * np.pi, (count, 8))

    def at(self, time_s: float) -> NDArray[np.float64]:
        return np.asarray(np.sin(self._radians_per_s * time_s + self._phases).sum(axis=1) / 2)


@dataclass(frozen=True)
class TrueWeather:
    wind_speed_m_s: float  # at 10 m
    wind_direction_deg: float
    temperature_c: float  # at 2 m
    relative_humidity_pct: float
    pressure_hpa: float
    daylight: float  # −1 before dawn, +1 in the afternoon

    @property
    def friction_velocity_m_s(self) -> float:
        return 0.4 * self.wind_speed_m_s / math.log1p(10 / _ROUGHNESS_M)

    @property
    def temperature_scale_k(self) -> float:
        return -0.2 * self.daylight if self.daylight > 0 else -0.03 * self.daylight

    def wind_at_m_s(self, height_m: float) -> float:
        return self.friction_velocity_m_s / 0.4 * math.log1p(height_m / _ROUGHNESS_M)

    def temperature_at_c(self, height_m: float) -> float:
        return (
            self.temperature_c
            + 0.74 * self.temperature_scale_k / 0.4 * math.log(height_m / 2)
            - 0.0098 * (height_m - 2)
        )

    def wind_toward_m_s(self, bearing_deg: float) -> float:
        return -self.wind_speed_m_s * math.cos(math.radians(self.wind_direction_deg - bearing_deg))


class Atmosphere:
    def __init__(self, seed: int, utc_offset_s: float) -> None:
        self._utc_offset_s = utc_offset_s
        self._fronts = Wander(np.random.default_rng([seed, 1]), 9 * _HOUR_S, 6 * _DAY_S, count=5)

    def at(self, time_s: float) -> TrueWeather:
        daylight = math.cos(2 * math.pi * (time_s + self._utc_offset_s - 14 * _HOUR_S) / _DAY_S)
        speed, direction, warmth, damp, pressure = self._fronts.at(time_s).tolist()
        return TrueWeather(
            wind_speed_m_s=(0.8 + 6.6 * ((1 + daylight) / 2) ** 2) * (1 + 0.15 * math.tanh(speed)),
            wind_direction_deg=(290 + 75 * direction) % 360,
            temperature_c=11 + 5 * daylight + 3 * warmth,
            relative_humidity_pct=70 - 18 * daylight + 10 * math.tanh(damp),
            pressure_hpa=1000 + 7 * pressure,
            daylight=daylight,
        )
