"""Wind along the path and temperature against height, each from the best data at hand.

Each method gives a curve up to the greatest height at which it is valid. Above that the wind grows as in neutral air up
to 100 m, and the temperature falls at the standard rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from propagation.weather import harmonoise
from propagation.weather.constants import DRY_ADIABATIC_K_M, VON_KARMAN
from propagation.weather.stability import wind_at_m_s

Method = Literal["measured", "similarity", "classes"]  # best first
Curve = NDArray[np.float64]  # a value for each of HEIGHTS_M

HEIGHTS_M = np.array([
    0, 0.03, 0.1, 0.2, 0.35, 0.6, 1, 1.5, 2, 3, 4, 6, 8, 10, 14, 20, 30, 40, 50, 60, 80, 100, 125, 150, 175, 200,
    250, 300, 350, 400, 500, 600, 700, 850, 1000,
])  # fmt: skip
STANDARD_LAPSE_K_M = -0.0065
SURFACE_LAYER_M = 100.0
LEAST_HEIGHT_RATIO = 1.5  # Between closer sensors, the difference shows their errors more than the gradient.


class AtHeight(NamedTuple):
    height_m: float
    value: float


class Scales(NamedTuple):
    """The similarity scales of the surface layer, from a 3-D sonic anemometer."""

    obukhov_length_m: float
    temperature_scale_k: float


@dataclass(frozen=True)
class Observations:
    """The weather observed at the mast. Each sequence is sorted by height. There is at least one wind reading."""

    roughness_m: float
    speeds_m_s: Sequence[AtHeight]
    winds_along_m_s: Sequence[AtHeight]
    temperatures_c: Sequence[AtHeight]
    temperature_c: AtHeight | None  # the best single temperature, which may be a sonic's
    scales: Scales | None
    stability_class: int

    @property
    def class_profile(self) -> harmonoise.ClassProfile:
        at_10_m = (
            min(each, key=lambda at: abs(math.log(at.height_m / 10)))
            for each in (self.speeds_m_s, self.winds_along_m_s)
        )
        speed, along = (wind_at_m_s(10, at.value, at.height_m, self.roughness_m) for at in at_10_m)
        return harmonoise.class_profile(speed, along, self.stability_class)


def spans_heights(values: Sequence[AtHeight]) -> bool:
    return bool(values) and values[-1].height_m >= LEAST_HEIGHT_RATIO * values[0].height_m


def wind_curve(seen: Observations) -> tuple[Method, Curve]:
    logs = np.log1p(HEIGHTS_M / seen.roughness_m)
    neutral = np.log1p(np.minimum(HEIGHTS_M, SURFACE_LAYER_M) / seen.roughness_m)
    if spans_heights(seen.winds_along_m_s):
        # Straight lines on a logarithmic axis through the ground and the sensors, and neutral growth above them.
        heights_m, winds = np.array(seen.winds_along_m_s).T
        at_sensors = np.log1p(heights_m / seen.roughness_m)
        return "measured", np.interp(logs, [0, *at_sensors], [0, *winds]) * np.maximum(1, neutral / at_sensors[-1])
    if seen.scales:
        height_m, wind = seen.winds_along_m_s[-1]
        shape = neutral - _psi_momentum(np.minimum(HEIGHTS_M, SURFACE_LAYER_M), seen)
        return "similarity", wind * shape / np.interp(math.log1p(height_m / seen.roughness_m), logs, shape)
    profile = seen.class_profile
    return "classes", profile.wind_log_m_s * neutral + profile.wind_linear_per_s * _linear_heights_m(profile)


def temperature_curve(seen: Observations) -> tuple[Method, Curve]:
    layer_m = np.minimum(HEIGHTS_M, SURFACE_LAYER_M)
    logs, neutral = np.log1p(HEIGHTS_M / seen.roughness_m), np.log1p(layer_m / seen.roughness_m)
    aloft_c = STANDARD_LAPSE_K_M * (HEIGHTS_M - layer_m)
    if spans_heights(seen.temperatures_c):
        heights_m, values_c = np.array(seen.temperatures_c).T
        potential_c, at_sensors = values_c - DRY_ADIABATIC_K_M * heights_m, np.log1p(heights_m / seen.roughness_m)
        # The logarithmic slope of the lowest pair that is far enough apart goes on to the ground.
        upper = np.searchsorted(heights_m, LEAST_HEIGHT_RATIO * heights_m[0])
        slope_k = (potential_c[upper] - potential_c[0]) / (at_sensors[upper] - at_sensors[0])
        ground_c = potential_c[0] - slope_k * at_sensors[0]
        on_mast_m = np.minimum(HEIGHTS_M, heights_m[-1])
        curve = np.interp(logs, [0, *at_sensors], [ground_c, *potential_c]) + DRY_ADIABATIC_K_M * on_mast_m
        return "measured", curve + STANDARD_LAPSE_K_M * (HEIGHTS_M - on_mast_m)

    method: Method
    profile = seen.class_profile
    if seen.scales:
        shape = seen.scales.temperature_scale_k / VON_KARMAN * (0.74 * neutral - _psi_heat(layer_m, seen))
        method, curve = "similarity", shape + DRY_ADIABATIC_K_M * layer_m
    else:
        holding_m = _linear_heights_m(profile)
        shape = profile.temperature_log_k * neutral + profile.temperature_linear_k_m * holding_m
        method, curve = "classes", shape + DRY_ADIABATIC_K_M * (layer_m - holding_m)
    height_m, value_c = seen.temperature_c or AtHeight(0, profile.surface_temperature_c)
    return method, curve + aloft_c + value_c - np.interp(math.log1p(height_m / seen.roughness_m), logs, curve + aloft_c)


def _linear_heights_m(profile: harmonoise.ClassProfile) -> Curve:
    """The linear terms hold up to z/L = −0.5 by day and z/L = 1 by night."""
    inverse = profile.inverse_obukhov_per_m
    return np.asarray(
        np.minimum(HEIGHTS_M, min(SURFACE_LAYER_M, (1 if inverse > 0 else -0.5) / inverse if inverse else math.inf))
    )


def _stability(heights_m: Curve, seen: Observations) -> Curve:
    """z/L. Very short Obukhov lengths come from calms, in which the theory does not hold."""
    assert seen.scales
    length_m = seen.scales.obukhov_length_m
    return heights_m / math.copysign(max(abs(length_m), 20 * seen.roughness_m, 2), length_m)


def _psi_stable(stability: Curve) -> Curve:
    """Linear up to z/L = 1, and logarithmic beyond (Webb)."""
    return np.asarray(-4.7 * (np.clip(stability, 0, 1) + np.log(np.maximum(stability, 1))))


def _psi_momentum(heights_m: Curve, seen: Observations) -> Curve:
    """Businger's relation as Paulson integrated it."""
    stability = _stability(heights_m, seen)
    x = (1 - 15 * np.minimum(stability, 0)) ** 0.25
    return np.asarray(np.log((1 + x) ** 2 * (1 + x**2) / 8) - 2 * np.arctan(x) + np.pi / 2 + _psi_stable(stability))


def _psi_heat(heights_m: Curve, seen: Observations) -> Curve:
    stability = _stability(heights_m, seen)
    return np.asarray(0.74 * 2 * np.log((1 + np.sqrt(1 - 9 * np.minimum(stability, 0))) / 2) + _psi_stable(stability))
