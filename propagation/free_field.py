"""The reference that excess attenuation is measured against."""

import math


def free_field_level_db(sound_power_db: float, directivity_db: float, distance_m: float) -> float:
    """L_W + D − 10 lg(4π r²). Excess attenuation is this level minus the received level."""
    return sound_power_db + directivity_db - 10 * math.log10(4 * math.pi * distance_m**2)
