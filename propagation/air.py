"""The speed of sound in air, and its absorption (ISO 9613-1)."""

import math
from dataclasses import dataclass

STANDARD_PRESSURE_HPA = 1013.25
ZERO_CELSIUS_K = 273.15
GAS_CONSTANT_J_KG_K = 287.0
HEAT_CAPACITY_RATIO = 1.4
_REFERENCE_K = 293.15
_TRIPLE_POINT_K = 273.16


def sound_speed_m_s(temperature_c: float) -> float:
    """In dry, still air."""
    return math.sqrt(HEAT_CAPACITY_RATIO * GAS_CONSTANT_J_KG_K * (temperature_c + ZERO_CELSIUS_K))


@dataclass(frozen=True)
class Air:
    temperature_c: float
    relative_humidity_pct: float
    pressure_hpa: float = STANDARD_PRESSURE_HPA

    def absorption_db_per_m(self, frequency_hz: float) -> float:
        """The absorption of a pure tone.

        The standard gives an accuracy of ±10 % from −20 to 50 °C, and up to ±50 % in very dry air.
        """
        kelvin = self.temperature_c + ZERO_CELSIUS_K
        warmth = kelvin / _REFERENCE_K
        pressure = self.pressure_hpa / STANDARD_PRESSURE_HPA
        saturation = math.pow(10, 4.6151 - 6.8346 * math.pow(_TRIPLE_POINT_K / kelvin, 1.261))
        vapour_pct = self.relative_humidity_pct * saturation / pressure

        oxygen_hz = pressure * (24 + 4.04e4 * vapour_pct * (0.02 + vapour_pct) / (0.391 + vapour_pct))
        nitrogen_hz = (
            pressure / math.sqrt(warmth) * (9 + 280 * vapour_pct * math.exp(-4.170 * (warmth ** (-1 / 3) - 1)))
        )
        classical = 1.84e-11 * math.sqrt(warmth) / pressure
        oxygen = 0.01275 * math.exp(-2239.1 / kelvin) / (oxygen_hz + frequency_hz**2 / oxygen_hz)
        nitrogen = 0.1068 * math.exp(-3352.0 / kelvin) / (nitrogen_hz + frequency_hz**2 / nitrogen_hz)
        return 8.686 * frequency_hz**2 * (classical + math.pow(warmth, -2.5) * (oxygen + nitrogen))
