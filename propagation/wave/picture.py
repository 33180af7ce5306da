"""The field of one tone over range and height."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from propagation.path import SoundPath
from propagation.wave.march import DEEPEST_DB, Probes, march
from propagation.wave.medium import Medium, turning_height_m
from propagation.wave.plan import Plan, plan_march
from propagation.wave.section import section_of


@dataclass(frozen=True)
class Field:
    """`excess_db[row, column]` leaves out air absorption. It is NaN underground and too steeply above the source."""

    ranges_m: NDArray[np.float64]
    elevations_m: NDArray[np.float64]
    excess_db: NDArray[np.float64]


def plan_picture(path: SoundPath, medium: Medium, frequency_hz: float) -> Plan:
    section = section_of(path)
    elevations_m = [elevation_m for _, elevation_m in path.terrain()]
    air_m = max(1.5 * turning_height_m(medium, section.highest_m, section.length_m), path.distance_m / 20)
    return plan_march([section], medium, frequency_hz, clear_m=air_m + max(elevations_m) - min(elevations_m))


def picture(path: SoundPath, plan: Plan, columns: int, rows: int, realisations: int, seed: int) -> Field:
    legs = plan.sections[0].legs
    ranges_m = path.distance_m * np.arange(1, columns + 1) / columns
    ground_m = np.array([path.elevation_m(range_m) for range_m in ranges_m])
    elevations_m = ground_m.min() + np.linspace(0, plan.shown_m, rows)
    above_source_m = elevations_m[:, None] - path.source[1]
    row, column = np.nonzero(
        (elevations_m[:, None] >= ground_m) & (np.abs(above_source_m) <= ranges_m * math.tan(plan.steepest_rad))
    )

    # A column is read straight up from its leg, as the joints between legs are.
    leg = np.maximum(np.searchsorted([each.from_m for each in legs], ranges_m) - 1, 0)[column]
    starts_m, slopes_rad, lengths_m = np.array([(each.from_m, each.slope_rad, each.length_m) for each in legs])[leg].T
    section = plan.sections[0]
    normal_m = (elevations_m[row] - ground_m[column]) * section.upright_share * section.stretches[leg]
    along_m = np.clip((ranges_m[column] - starts_m) / np.cos(slopes_rad), 0, lengths_m)
    energy = march(plan, Probes(leg, along_m, normal_m), realisations, seed).mean(axis=0)

    excess_db = np.full((rows, columns), np.nan)
    spreading_m = (ranges_m[column] ** 2 + above_source_m[row, 0] ** 2) / ranges_m[column]
    excess_db[row, column] = -10 * np.log10(np.maximum(energy * spreading_m, 10 ** (-DEEPEST_DB / 10)))
    return Field(ranges_m, elevations_m, excess_db)
