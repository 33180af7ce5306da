"""ISO 9613-2:1996 with the general method for ground (7.3.1), without barriers.

The method describes downwind propagation in octave bands. A tone gets the ground term of the octave that holds
it and the air absorption at its own frequency.
"""

import math

from propagation.models.model import Conditions, Predicted
from propagation.path import SoundPath
from propagation.spectrum import Spectrum

_OCTAVES_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000)
_LOWEST_HZ, _HIGHEST_HZ = 44.7, 11220
_LONGEST_PATH_M = 1000
_REGION_PER_HEIGHT = 30


def predict(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> list[Predicted]:
    result = []
    for frequency_hz in spectrum.frequencies_hz:
        octave_hz = min(_OCTAVES_HZ, key=lambda centre_hz: abs(math.log(centre_hz / frequency_hz)))
        air_db = conditions.air.absorption_db_per_m(frequency_hz) * path.straight_distance_m
        excess_db = air_db + _ground_db(path, octave_hz)
        result.append(Predicted(frequency_hz, excess_db, air_db, _caveats(path, conditions, frequency_hz)))
    return result


def _caveats(path: SoundPath, conditions: Conditions, frequency_hz: float) -> tuple[str, ...]:
    caveats = []
    if path.distance_m > _LONGEST_PATH_M:
        caveats.append("path longer than 1000 m")
    if not _LOWEST_HZ <= frequency_hz <= _HIGHEST_HZ:
        caveats.append("outside the 63 Hz to 8 kHz octaves")
    wind_m_s = conditions.wind_along_path_m_s
    if wind_m_s is not None and not 1 <= wind_m_s <= 5:
        caveats.append("no tailwind of 1 to 5 m/s")
    return tuple(caveats)


def _ground_db(path: SoundPath, octave_hz: int) -> float:
    distance_m = path.distance_m
    source_end_m = min(_REGION_PER_HEIGHT * path.source_height_m, distance_m)
    receiver_start_m = max(distance_m - _REGION_PER_HEIGHT * path.receiver_height_m, 0)
    source_factor = path.mean_ground_factor(0, source_end_m)
    receiver_factor = path.mean_ground_factor(receiver_start_m, distance_m)
    ground_db = _end_region_db(octave_hz, source_factor, path.source_height_m, distance_m)
    ground_db += _end_region_db(octave_hz, receiver_factor, path.receiver_height_m, distance_m)
    if receiver_start_m > source_end_m:
        middle_share = (receiver_start_m - source_end_m) / distance_m
        hard_share = 1 if octave_hz == 63 else 1 - path.mean_ground_factor(source_end_m, receiver_start_m)
        ground_db -= 3 * middle_share * hard_share
    return ground_db


def _end_region_db(octave_hz: int, ground_factor: float, height_m: float, distance_m: float) -> float:
    """Table 3, for the source region or the receiver region."""
    if octave_hz == 63:
        return -1.5
    growth = 1 - math.exp(-distance_m / 50)
    slow_growth = 1 - math.exp(-2.8e-6 * distance_m**2)
    dip_db = {
        125: 3.0 * math.exp(-0.12 * (height_m - 5) ** 2) * growth + 5.7 * math.exp(-0.09 * height_m**2) * slow_growth,
        250: 8.6 * math.exp(-0.09 * height_m**2) * growth,
        500: 14.0 * math.exp(-0.46 * height_m**2) * growth,
        1000: 5.0 * math.exp(-0.9 * height_m**2) * growth,
    }.get(octave_hz, 0.0)
    return -1.5 + ground_factor * (1.5 + dip_db)
