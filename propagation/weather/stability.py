"""Measures and classes of the air's stability."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from propagation.air import ZERO_CELSIUS_K
from propagation.weather.constants import DRY_ADIABATIC_K_M, GRAVITY_M_S2

# Maijala (2013), Tables 2.2 and 2.3. Rows: wind below 2, 3, 5 and 6 m/s, and above.
# Columns: strong, moderate and slight sun, near neutral, cloudy night, clear night.
_PASQUILL = (
    ("A", "A-B", "B", "D", "G", "G"),
    ("A-B", "B", "C", "D", "E", "F"),
    ("B", "B-C", "C", "D", "D", "E"),
    ("C", "C-D", "D", "D", "D", "D"),
    ("C", "D", "D", "D", "D", "D"),
)
_INVERSIONS_BELOW_M = 1000


def pasquill_class(wind_at_10_m_m_s: float, sun_elevation_deg: float, cloud_octas: float) -> str:
    by_day, by_night = 3 - bisect_left((15, 35, 60), sun_elevation_deg), 4 if cloud_octas >= 4 else 5
    column = by_day if sun_elevation_deg > 0 else by_night
    return "D" if cloud_octas >= 8 else _PASQUILL[bisect_right((2, 3, 5, 6), wind_at_10_m_m_s)][column]


def richardson_number(temperature_c: float, temperature_gradient_k_m: float, shear_per_s: float) -> float | None:
    """Positive in stable air. `shear_per_s` is that of the wind vector. None without shear."""
    buoyancy = GRAVITY_M_S2 / (temperature_c + ZERO_CELSIUS_K) * (temperature_gradient_k_m - DRY_ADIABATIC_K_M)
    return buoyancy / shear_per_s**2 if shear_per_s > 1e-4 else None


def wind_at_m_s(height_m: float, speed_m_s: float, measured_at_m: float, roughness_m: float) -> float:
    """Convert a wind speed to `height_m`, by the logarithmic law of neutral air."""
    return speed_m_s * math.log1p(height_m / roughness_m) / math.log1p(measured_at_m / roughness_m)


@dataclass(frozen=True)
class Layering:
    """The temperature layering below 1 km.

    The inversion is the continuous layer around the strongest gradient in which temperature rises with height. Its
    heights are None if the strongest gradient is not positive.
    """

    strongest_gradient_k_m: float
    strongest_gradient_height_m: float
    inversion_base_m: float | None
    inversion_height_m: float | None  # its top


def layering(heights_m: Sequence[float], temperatures_c: Sequence[float]) -> Layering | None:
    """The strongest gradient is the one that warms most, or cools least, with height."""
    layers = min(bisect_left(heights_m, _INVERSIONS_BELOW_M), len(heights_m) - 1)
    if layers < 1:
        return None
    gradients = (np.diff(temperatures_c) / np.diff(heights_m))[:layers].tolist()
    low = high = strongest = int(np.argmax(gradients))
    while low > 0 and gradients[low - 1] > 0:
        low -= 1
    while high + 1 < layers and gradients[high + 1] > 0:
        high += 1
    inversion = (heights_m[low], heights_m[high + 1]) if gradients[strongest] > 0 else (None, None)
    return Layering(gradients[strongest], (heights_m[strongest] + heights_m[strongest + 1]) / 2, *inversion)
