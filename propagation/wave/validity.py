"""The limits of validity of the parabolic equation. docs/wave-model.md gives the errors behind these limits."""

import math

from propagation.wave.medium import Medium, turning_height_m
from propagation.wave.section import Section

_STEEPEST_DEG = 60
_STEEPEST_OVER_BARRIER_DEG = 45
_SHARPEST_BEND_DEG = 30
_LEAST_WAVELENGTHS = 2
_STEEPEST_REFRACTED_DEG = 40


def caveats_of(section: Section, medium: Medium, frequency_hz: float) -> list[str]:
    caveats = []
    spans, ground_m_s = section.spans, float(medium.speeds_m_s(0))
    limit_deg = _STEEPEST_DEG if len(spans) == 1 else _STEEPEST_OVER_BARRIER_DEG
    if math.degrees(section.steepest_ray_rad) > limit_deg:
        caveats.append(f"sound meets the ground more steeply than {limit_deg}°")
    if math.degrees(section.bend_rad) > _SHARPEST_BEND_DEG:
        caveats.append(f"the terrain is not smooth: its slopes differ by more than {_SHARPEST_BEND_DEG}°")
    if min(sum(leg.length_m for leg in span) for span in spans) < _LEAST_WAVELENGTHS * ground_m_s / frequency_hz:
        between = "source and receiver" if len(spans) == 1 else "a barrier and its neighbour on the path"
        caveats.append(f"there are fewer than {_LEAST_WAVELENGTHS} wavelengths between {between}")
    turning_m_s = float(medium.speeds_m_s(turning_height_m(medium, section.highest_m, section.length_m)))
    if ground_m_s < turning_m_s * math.cos(math.radians(_STEEPEST_REFRACTED_DEG)):
        caveats.append(f"refraction turns back rays steeper than {_STEEPEST_REFRACTED_DEG}°, which no real air does")
    return caveats
