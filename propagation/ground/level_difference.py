"""The ground's flow resistivity from the level difference between two microphones, one above the other.

A small loudspeaker plays noise. The direct sound and the ground's reflection interfere differently at the two heights,
so the upper level minus the lower level depends on the ground, and not on the loudspeaker's spectrum.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from propagation.air import sound_speed_m_s
from propagation.ground.impedance import Surface
from propagation.ground.reflection import spherical_reflection
from propagation.spectrum import Spectrum

BANDS_HZ = (200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500)
CLASSES_KPA_S_M2 = (10, 16, 25, 40, 63, 100, 160, 250, 400, 630, 2000, 20_000)
RELIABLE_FROM_HZ = 400  # Below it, all grounds give nearly the same difference.
FEWEST_RELIABLE_BANDS = 6
LARGEST_ERROR_DB = 1.5  # rms over the bands

# What 1 cm in the lengths and 0.5 dB of noise and of mismatch add to the rms error of a fit.
_USUAL_ERROR_DB = 0.75
_MOST_CLASSES_IN_RANGE = 4
_TONES_PER_BAND = 10
# From 1 to 100 000 kPa·s/m² in steps of 6 %, which is much finer than the method can tell.
_TRIED_KPA_S_M2 = tuple(float(f"{10 ** (step / 40):.2g}") for step in range(201))

Status = Literal["fitted", "swapped", "poor_fit", "undetermined"]


@dataclass(frozen=True)
class Geometry:
    """The heights of the loudspeaker and the microphones, and the horizontal distance from it to both."""

    source_m: float
    upper_m: float
    lower_m: float
    range_m: float

    def __post_init__(self) -> None:
        for name, least_m, most_m in (("source", 0.02, 2), ("upper", 0.02, 2), ("lower", 0.01, 2), ("range", 0.5, 10)):
            if not least_m <= (length_m := getattr(self, f"{name}_m")) <= most_m:
                raise ValueError(f"expected {least_m} to {most_m} metres for {name}_m, not {length_m:g}")
        if self.upper_m <= self.lower_m:
            raise ValueError("expected the upper microphone above the lower one")

    def __str__(self) -> str:
        heights = f"source {self.source_m:g} m, upper {self.upper_m:g} m, lower {self.lower_m:g} m"
        return f"{heights}, range {self.range_m:g} m"


GEOMETRIES = {
    "nordtest": Geometry(0.5, 0.5, 0.2, 1.75),
    "ansi-a": Geometry(0.325, 0.46, 0.23, 1.75),
    "ansi-b": Geometry(0.2, 0.2, 0.05, 1.0),
}


@dataclass(frozen=True)
class GroundFit:
    """The Delany–Bazley ground that fits best. It is a result only if the status is `fitted`.

    Resistivities from `lowest_kpa_s_m2` to `highest_kpa_s_m2` fit about as well. None means that this end is open.
    """

    status: Status
    flow_resistivity_kpa_s_m2: float
    lowest_kpa_s_m2: float | None
    highest_kpa_s_m2: float | None
    fitted_db: dict[int, float]  # by band, also for those that were not measured
    rms_error_db: float

    @property
    def class_kpa_s_m2(self) -> int:
        return CLASSES_KPA_S_M2[class_index(self.flow_resistivity_kpa_s_m2)]


def class_index(flow_resistivity_kpa_s_m2: float) -> int:
    """The place of the nearest class on a logarithmic scale."""
    return int(np.argmin(np.abs(np.log(np.divide(CLASSES_KPA_S_M2, flow_resistivity_kpa_s_m2)))))


def level_difference_db(surface: Surface, geometry: Geometry, temperature_c: float) -> list[float]:
    """Upper minus lower microphone in each of `BANDS_HZ`, for pink noise from a point source in still air."""
    speed_m_s = sound_speed_m_s(temperature_c)

    def energy(height_m: float, tones: list[tuple[float, complex]]) -> float:
        direct_m = math.hypot(geometry.range_m, geometry.source_m - height_m)
        reflected_m = math.hypot(geometry.range_m, geometry.source_m + height_m)
        sin_grazing, total = (geometry.source_m + height_m) / reflected_m, 0.0
        for wavenumber_per_m, admittance in tones:
            reflection = spherical_reflection(admittance, wavenumber_per_m, reflected_m, sin_grazing)
            phase = cmath.exp(1j * wavenumber_per_m * (reflected_m - direct_m))
            total += abs(1 / direct_m + reflection * phase / reflected_m) ** 2
        return total

    differences_db = []
    for band_hz in BANDS_HZ:
        tones_hz = Spectrum(BANDS_HZ, "third-octave").samples_hz(band_hz, _TONES_PER_BAND)
        tones = [(2 * math.pi * tone_hz / speed_m_s, surface.admittance(tone_hz)) for tone_hz in tones_hz]
        differences_db.append(10 * math.log10(energy(geometry.upper_m, tones) / energy(geometry.lower_m, tones)))
    return differences_db


def fit_ground(measured_db: Mapping[int, float], geometry: Geometry, temperature_c: float) -> GroundFit:
    """Fit upper minus lower microphone, by band, with least squares. Raises ValueError if too few bands are given."""
    reliable = sum(band_hz >= RELIABLE_FROM_HZ for band_hz in measured_db)
    if reliable < FEWEST_RELIABLE_BANDS:
        raise ValueError(
            f"only {reliable} third octaves from {RELIABLE_FROM_HZ} to {BANDS_HZ[-1]} Hz can be used, "
            f"and {FEWEST_RELIABLE_BANDS} are needed"
        )
    curves_db = _curves_db(geometry, temperature_c)
    given_db, used_db = np.array([*measured_db.values()]), curves_db[:, [BANDS_HZ.index(each) for each in measured_db]]
    errors_db = _rms(used_db - given_db)
    best, error_db = int(errors_db.argmin()), float(errors_db.min())
    near = np.flatnonzero(errors_db <= math.hypot(error_db, max(error_db, _USUAL_ERROR_DB)))
    lowest, highest = _TRIED_KPA_S_M2[near[0]], _TRIED_KPA_S_M2[near[-1]]
    is_open_below, is_open_above = near[0] == 0, near[-1] == len(errors_db) - 1

    status: Status = "fitted"
    if _rms(given_db) <= LARGEST_ERROR_DB:  # Two copies of one channel would fit too.
        status = "undetermined"
    elif _rms(used_db + given_db).min() < min(error_db, LARGEST_ERROR_DB):
        status = "swapped"
    elif not error_db <= LARGEST_ERROR_DB:  # Written so that NaN is refused too.
        status = "poor_fit"
    elif class_index(highest) - class_index(lowest) >= _MOST_CLASSES_IN_RANGE:
        status = "undetermined"
    return GroundFit(
        status,
        _TRIED_KPA_S_M2[best],
        None if is_open_below else lowest,
        None if is_open_above else highest,
        dict(zip(BANDS_HZ, curves_db[best].tolist(), strict=True)),
        error_db,
    )


@lru_cache(maxsize=16)
def _curves_db(geometry: Geometry, temperature_c: float) -> NDArray[np.float64]:
    return np.array([level_difference_db(Surface(each), geometry, temperature_c) for each in _TRIED_KPA_S_M2])


def _rms(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(np.mean(values**2, axis=-1)))
