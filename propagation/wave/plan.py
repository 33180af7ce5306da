"""The grid and the steps for one tone, chosen from the rays that can reach the receiver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from propagation.wave.grid import Grid
from propagation.wave.medium import Medium, shadow_height_m, turning_height_m
from propagation.wave.rational import LOWEST_XI, PHASE_SPAN_RAD
from propagation.wave.section import Section
from propagation.wave.turbulence import SCREENS, Screens, scattering_per_m

_STEEPEST_RAD = math.acos(LOWEST_XI)
_LEAST_STEPS = 12  # between source, barriers and receiver, so that waves outside the band die
_PHASE_ERROR_RAD = 0.01  # of the steepest ray, from the grid, over the whole path
_BAND_MARGIN = 4  # in angular widths of a Fresnel zone
_HEIGHT_MARGIN = 1.5  # in Fresnel zones
_LOST_TO_EDDIES = 0.1  # the share of the energy that eddies too small for the grid would scatter
_FADED_NEPERS = 9
# The most phase, in radians, that one cell of the grid may hold.
_RAY_PER_CELL, _BAND_PER_CELL, _EDDY_PER_CELL = 0.2, 1.0, 1.5


@dataclass(frozen=True)
class Plan:
    """`sections` share one march, and the first is the longest. `steps` has a count for each of its legs."""

    sections: tuple[Section, ...]
    medium: Medium
    frequency_hz: float
    reference_per_m: float  # the top of the band of horizontal wavenumbers
    steps: tuple[int, ...]
    grid: Grid
    screens: Screens | None
    steepest_rad: float
    shown_m: float


def plan_march(
    sections: Sequence[Section], medium: Medium, frequency_hz: float, fineness: float = 1.0, clear_m: float = 0.0
) -> Plan:
    """`fineness` tightens every choice, to check convergence. `clear_m` asks for the field up to that height."""
    section = sections[0]
    length_m, angular = section.length_m, 2 * math.pi * frequency_hz
    ground_per_m = angular / float(medium.speeds_m_s(0))
    wavelength_m = 2 * math.pi / ground_per_m
    fresnel_m = math.sqrt(wavelength_m * length_m) + wavelength_m

    def wavenumbers_up_to(top_m: float) -> tuple[float, float]:
        speeds_m_s = medium.speeds_m_s(top_m * np.linspace(0, 1, 128) ** 2)
        return angular / float(speeds_m_s.max()), angular / float(speeds_m_s.min())

    turning_m = turning_height_m(medium, max(each.highest_m for each in sections), length_m)
    top_m = max(clear_m, turning_m + fineness * (_HEIGHT_MARGIN * fresnel_m + 0.1 * turning_m))
    least_per_m, most_per_m = wavenumbers_up_to(turning_m)
    steepest_rad = min(max(each.steepest_ray_rad for each in sections) + section.bend_rad, _STEEPEST_RAD)
    steepest_rad = max(steepest_rad, min(math.atan2(8 * clear_m, length_m), _STEEPEST_RAD))
    slowest_per_m = least_per_m * math.cos(steepest_rad)
    ray_per_m = math.sqrt(most_per_m**2 - slowest_per_m**2)

    shortest_m = min(sum(leg.length_m for leg in span) for each in sections for span in each.spans)
    margin_per_m = fineness * _BAND_MARGIN * math.sqrt(ground_per_m / shortest_m)
    band_top_per_m = wavenumbers_up_to(top_m)[1]
    for admittance in _surface_waves(section, frequency_hz, ground_per_m, shortest_m):
        along = ground_per_m * np.sqrt(1 - admittance**2).real
        band_top_per_m, slowest_per_m = max(band_top_per_m, along), min(slowest_per_m, along)
        ray_per_m = max(ray_per_m, ground_per_m * abs(admittance))

    screens, cell_m = None, math.inf
    if medium.turbulence:
        eddy_per_m = min(scattering_per_m(medium, ground_per_m, length_m, _LOST_TO_EDDIES / fineness), ground_per_m)
        spread_rad = min(scattering_per_m(medium, ground_per_m, length_m, 1) / ground_per_m, 0.5)
        top_m = max(top_m, fineness * 1.5 * shadow_height_m(medium, length_m) + fresnel_m)
        top_m += fineness * spread_rad * length_m / 3
        # Bragg's condition: an eddy turns a rising wave into a falling one.
        bragg_per_m = 2 * (math.sqrt(wavenumbers_up_to(top_m)[1] ** 2 - slowest_per_m**2) + margin_per_m)
        screens = Screens(medium, length_m, min(max(eddy_per_m, bragg_per_m), 2 * ground_per_m))
        margin_per_m += 1.5 * eddy_per_m
        cell_m = _EDDY_PER_CELL / screens.highest_per_m

    vertical_per_m = math.sqrt(max(least_per_m**2 - slowest_per_m**2, 0)) + margin_per_m
    band_bottom_per_m = math.sqrt(max(least_per_m**2 - vertical_per_m**2, (LOWEST_XI * least_per_m) ** 2))
    step_m = min(
        (PHASE_SPAN_RAD - 1) / (band_top_per_m - band_bottom_per_m) / fineness,
        max(shortest_m / (_LEAST_STEPS * fineness), wavelength_m),
        length_m / SCREENS if screens else math.inf,
    )
    reference_per_m = band_top_per_m + min(1 / step_m, 0.03 * band_top_per_m)
    steps = {leg: math.ceil(leg.length_m / step_m - 1e-6) or 1 for leg in section.legs}

    # Short steps carry a wider band than was asked for, and the grid must resolve all that they carry.
    mean_step_m = min(sum(leg.length_m for leg in span) / sum(steps[leg] for leg in span) for span in section.spans)
    carried_per_m = max(reference_per_m - PHASE_SPAN_RAD / mean_step_m, 0)
    aloft_per_m = max(wavenumbers_up_to(top_m + fresnel_m)[1], reference_per_m)
    ray_per_m = math.hypot(ray_per_m, math.sqrt(ground_per_m / shortest_m))
    # The scheme's relative error in a squared vertical wavenumber is (phase per cell)⁴/240.
    per_cell = min((240 * _PHASE_ERROR_RAD * 2 * slowest_per_m / (length_m * ray_per_m**2)) ** 0.25, _RAY_PER_CELL)
    cell_m = min(cell_m, per_cell / ray_per_m, _BAND_PER_CELL / math.sqrt(aloft_per_m**2 - carried_per_m**2))
    lowest_cell_m = min(cell_m / 4, wavelength_m / 60, 0.02)
    grid = Grid(cell_m / fineness, lowest_cell_m / fineness, 0.1 / fineness, top_m, fineness * fresnel_m)
    return Plan(
        tuple(sections),
        medium,
        frequency_hz,
        reference_per_m,
        tuple(steps.values()),
        grid,
        screens,
        steepest_rad,
        clear_m,
    )


def _surface_waves(section: Section, frequency_hz: float, wavenumber_per_m: float, length_m: float) -> list[complex]:
    """The admittances of the surfaces whose surface wave lasts that far."""
    admittances = [surface.admittance(frequency_hz) for surface in {leg.surface for leg in section.legs}]
    return [
        each
        for each in admittances
        if each.imag < 0 and wavenumber_per_m * length_m * np.sqrt(1 - each**2).imag < _FADED_NEPERS
    ]
