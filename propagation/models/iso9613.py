"""ISO 9613-2:1996, as ISO/TR 17534-3 interprets it.

The method describes downwind propagation in octave bands. A tone or a third octave gets the ground term of the octave
that holds it, and the other terms at its own frequency.
"""

import math
from itertools import pairwise

from propagation import section
from propagation.atmosphere import curvature_per_m
from propagation.foliage import foliage_db
from propagation.models.model import Conditions, Cost, Predicted
from propagation.path import SoundPath
from propagation.spectrum import OCTAVES_HZ, Spectrum, octave_caveats

_LONGEST_PATH_M = 1000
_HIGHEST_MEAN_HEIGHT_M = 30
_REGION_PER_HEIGHT = 30
_SOUND_SPEED_M_S = 340


def predict(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> list[Predicted]:
    settings, caveats, over = conditions.settings, _caveats(path, conditions), _screening_edges(path)
    heights_m = path.source_height_m + path.receiver_height_m
    long_term_db = settings.iso_c0_db * max(0.0, 1 - 10 * heights_m / path.distance_m)  # C_met, Eqs. 21 and 22
    result = []
    for frequency_hz in spectrum.frequencies_hz:
        air_db = conditions.air.absorption_db_per_m(spectrum.centre_hz(frequency_hz)) * path.straight_distance_m
        if settings.iso_ground == "general":
            octave_hz = min(OCTAVES_HZ, key=lambda centre_hz: abs(math.log(centre_hz / frequency_hz)))
            ground_db, gain_db = _ground_db(path, octave_hz), 0.0
        else:
            ground_db, gain_db = _alternative_ground_db(path), _solid_angle_db(path)
        # Screening replaces the ground term if that is a loss. If the ground term is a gain, it stays.
        barrier_db = max(0.0, _screening_db(path, over, frequency_hz) - max(0.0, ground_db))
        excess_db = air_db + ground_db - gain_db + barrier_db + foliage_db(path, frequency_hz) + long_term_db
        result.append(Predicted(frequency_hz, excess_db, air_db, (*caveats, *octave_caveats(frequency_hz))))
    return result


def cost(path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> Cost:
    return Cost(cpu_s=1e-5 * len(path.ground) * len(spectrum.frequencies_hz))


def _caveats(path: SoundPath, conditions: Conditions) -> list[str]:
    caveats = []
    if path.distance_m > _LONGEST_PATH_M:
        caveats.append(f"path longer than {_LONGEST_PATH_M} m")
    if path.source_height_m + path.receiver_height_m > 2 * _HIGHEST_MEAN_HEIGHT_M:
        caveats.append(f"mean height above {_HIGHEST_MEAN_HEIGHT_M} m")
    # With C_met the result is a long-term mean, whatever the weather of the moment.
    if not conditions.settings.iso_c0_db and not _is_favourable(path, conditions):
        caveats.append("no tailwind of 1 to 5 m/s and no inversion")
    return caveats


def _is_favourable(path: SoundPath, conditions: Conditions) -> bool:
    wind_m_s = conditions.wind_along_path_m_s
    if wind_m_s is not None and abs(wind_m_s) >= 1:
        return 1 <= wind_m_s <= 5
    return conditions.profile is not None and curvature_per_m(conditions.profile, path) > 0


def _screening_edges(path: SoundPath) -> list[section.Point]:
    """The edges that screen the path.

    Terrain counts only where it hides the source. A barrier also counts if its top is just below the line of sight.
    """
    if hiding := section.blocking(path.source, section.edges(path), path.receiver):
        return hiding
    tops = section.barrier_tops(path)
    return sorted(tops, key=lambda top: section.path_difference_m(path.source, [top], path.receiver))[-1:]


def _screening_db(path: SoundPath, over: list[section.Point], frequency_hz: float) -> float:
    """D_z, Eqs. 14 to 18."""
    if not over:
        return 0.0
    detour_m, wavelength_m = (
        section.path_difference_m(path.source, over, path.receiver),
        _SOUND_SPEED_M_S / frequency_hz,
    )
    if detour_m > 0:
        lengths_m3 = math.dist(path.source, over[0]) * math.dist(over[-1], path.receiver) * path.straight_distance_m
        detour_m *= math.exp(-math.sqrt(lengths_m3 / (2 * detour_m)) / 2000)
    ratio = 3 + 20 / wavelength_m * section.double_edge_factor(over, wavelength_m) * detour_m
    return min(10 * math.log10(max(1.0, ratio)), 20 if len(over) == 1 else 25)


def _alternative_ground_db(path: SoundPath) -> float:
    """Eq. 10."""
    clearances = [(point[0], -section.rise_m(path.source, point, path.receiver)) for point in path.terrain()]
    area_m2 = sum((x1 - x0) * (h0 + h1) / 2 for (x0, h0), (x1, h1) in pairwise(clearances))
    distance_m = path.straight_distance_m
    return max(0.0, 4.8 - 2 * max(0.0, area_m2) / distance_m**2 * (17 + 300 / distance_m))


def _solid_angle_db(path: SoundPath) -> float:
    """D_Ω, Eq. 11: the reflection near the source, which Eq. 10 leaves out."""
    direct_m = math.hypot(path.distance_m, path.source_height_m - path.receiver_height_m)
    reflected_m = math.hypot(path.distance_m, path.source_height_m + path.receiver_height_m)
    return 10 * math.log10(1 + (direct_m / reflected_m) ** 2)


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
