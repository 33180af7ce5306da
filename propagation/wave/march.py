"""The march from the source, leg by leg.

In height the field is made of linear elements with Numerov's weights, which are of fourth order. All matrices are
symmetric, so the solution is reciprocal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from propagation.wave import kernels
from propagation.wave.lanes import empty_rows, from_rows, to_row
from propagation.wave.plan import Plan
from propagation.wave.rational import Complexes, step_of
from propagation.wave.section import Leg, Section

DEEPEST_DB = 60  # Numerical reflections lie well below this loss.


class Probes(NamedTuple):
    """Points at which the field is wanted: the leg of each, how far along it, and how far from its plane."""

    legs: NDArray[np.intp]
    along_m: NDArray[np.float64]
    normal_m: NDArray[np.float64]


def relative_energy(plan: Plan, realisations: int = 1, seed: int = 0) -> NDArray[np.float64]:
    """The squared pressure relative to free field: a row for each realisation, and a column for each section."""
    sections = plan.sections
    probes = Probes(
        np.array([len(each.legs) - 1 for each in sections]),
        np.array([each.legs[-1].length_m for each in sections]),
        np.array([each.receiver_m for each in sections]),
    )
    spreading = [each.straight_m**2 / math.dist(each.corners[0], each.corners[-1]) for each in sections]
    return np.asarray(march(plan, probes, realisations, seed) * spreading)


def march(plan: Plan, probes: Probes, realisations: int = 1, seed: int = 0) -> NDArray[np.float64]:
    """The squared pressure times the range, for a source of unit pressure at 1 m. A row for each realisation."""
    section, grid, reference = plan.sections[0], plan.grid, plan.reference_per_m
    fields = np.zeros((realisations, grid.nodes), complex)
    pressures = np.zeros((realisations, len(probes.legs)), complex)
    ratios, inverses, terms = (empty_rows(grid.nodes) for _ in range(3))
    load = np.zeros(grid.nodes, complex)
    eddies = _Eddies(plan, seed)

    for index, (leg, steps, stretch) in enumerate(zip(section.legs, plan.steps, section.stretches, strict=True)):
        wavenumbers = _wavenumbers(plan, stretch / math.cos(leg.slope_rad))
        if index:
            fields *= _joint(plan, index)
        step_m = leg.length_m / steps
        step = step_of(reference * step_m)
        admittance = leg.surface.admittance(plan.frequency_hz)
        operator, mass = _matrices(stretch * grid.cells_m, wavenumbers, reference, admittance)
        kernels.factorise(operator, mass, to_row(step.poles), ratios, inverses)

        onward = to_row(step.residues)
        here = np.flatnonzero(probes.legs == index)
        in_step = np.clip(np.ceil(probes.along_m[here] / step_m - 1e-6) - 1, 0, steps - 1)
        for count in range(steps):
            is_first, read = index == count == 0, here[in_step == count] if len(here) else here
            residues = to_row(step.end_residues(step.length_rad)[0]) if is_first else onward
            if len(read):
                nodes, weights = grid.stencils(probes.normal_m[read] / stretch)
                ends = step.end_residues(reference * (probes.along_m[read] - count * step_m), both=is_first)
            for realisation, field in enumerate(fields):
                if is_first:
                    source_nodes, source_weights = grid.stencils(np.array([section.source_m / stretch]))
                    load[source_nodes] = source_weights
                else:
                    kernels.weigh(mass, field, load)
                kernels.solve(ratios, inverses, load, residues, terms, field)
                if len(read):
                    pressures[realisation, read] = np.einsum("pn,pnt,pt->p", weights, from_rows(terms[nodes]), ends)
            eddies.advance(fields, step_m)
    return np.asarray(2 * math.pi / reference * np.abs(pressures) ** 2)


def _wavenumbers(plan: Plan, height_factor: float = 1.0) -> NDArray[np.float64]:
    speeds_m_s = plan.medium.speeds_m_s(height_factor * plan.grid.levelled_heights_m)
    return np.asarray(2 * math.pi * plan.frequency_hz / speeds_m_s)


def _matrices(
    cells_m: Complexes, wavenumbers: NDArray[np.float64], reference: float, admittance: complex
) -> tuple[Complexes, Complexes]:
    """The operator, whose eigenvalues are x of `rational`, and the mass matrix."""
    around_m = cells_m + np.append(0, cells_m[:-1])
    mass = np.array([5 / 12 * around_m, cells_m / 12])
    index = (wavenumbers / reference) ** 2 - 1
    stiffness = reference**-2 / cells_m
    operator = np.array(
        [
            mass[0] * index - stiffness - np.append(0, stiffness[:-1]),
            mass[1] * (index + np.append(index[1:], index[-1])) / 2 + stiffness,
        ]
    )
    operator[0, 0] += 1j * admittance * wavenumbers[0] / reference**2
    return operator, mass


def _joint(plan: Plan, index: int) -> Complexes:
    """The factors that apply a change of slope and a barrier to the field at the start of leg `index`."""
    grid, section = plan.grid, plan.sections[0]
    before, leg = section.legs[index - 1 : index + 1]
    wavenumbers, stretches = _wavenumbers(plan), section.stretches[index - 1 : index + 1]
    factors = np.ones(grid.nodes, complex)
    if leg.slope_rad != before.slope_rad:
        # Turning the axes is exact for a wave that runs toward the receiver.
        old, new = stretches * np.sin(section.direction_rad - np.array([before.slope_rad, leg.slope_rad]))
        factors = grid.window * np.exp(1j * wavenumbers * grid.heights_m * (new - old))
        factors *= math.sqrt(stretches[0] / stretches[1])  # The same energy crosses the wider grid.
    if leg.barrier_m:
        top_m = leg.barrier_m * section.upright_share
        cells_m = grid.cells_m.real
        widths_m = (cells_m + np.append(0, cells_m[:-1])) / 2
        open_share = np.clip((np.cumsum(widths_m) - top_m) / widths_m, 0, 1).astype(complex)
        nodes, weights = grid.stencils(np.array([top_m]))
        open_share[nodes] += (
            1j * _edge_strength(section, leg) * weights / (wavenumbers * widths_m * stretches.mean())[nodes]
        )
        # A screen that is far lower than the wavelength has almost no effect (Rayleigh).
        factors *= 1 - (1 - open_share) * min(1, wavenumbers[0] * leg.barrier_m) ** 2
    return factors


def _edge_strength(section: Section, leg: Leg) -> float:
    """The strength of the line source at a barrier's edge that turns Kirchhoff's black screen into Sommerfeld's rigid
    one.

    The line source multiplies a diffracted wave by 1 + strength × (sin θ₁ + sin θ₂), for a wave that rises to the edge
    at θ₁ and falls from it at θ₂. The strength is ½ at small angles. Here it is exact for the angles toward the
    barrier's neighbours, and includes the spreading along the longer way over the top.
    """
    spans = section.spans
    after = [span[0] for span in spans].index(leg)
    # Source and receiver count as height 0, midway between each and its mirror image.
    tops_m = [*(span[0].barrier_m for span in spans), 0]
    runs_m = np.array([sum(each.length_m for each in spans[at]) for at in (after - 1, after)])
    rises_m = leg.barrier_m - np.array([tops_m[after - 1], tops_m[after + 1]])
    angles_rad = np.clip(np.arctan2(rises_m, runs_m), 1e-3, 1.1)
    sines, cosines = np.sin(angles_rad), np.cos(angles_rad)
    factor = np.prod((1 + sines) ** 0.5 / cosines**0.75) * np.average(1 / cosines, weights=runs_m) ** -0.5
    return float((factor - 1) / sines.sum())


class _Eddies:
    """Applies the phase screens of the turbulence, each at the end of the step nearest to the middle of its slab."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self._screens, self._seed = plan.screens, seed
        self._passed, self._range_m = 0, 0.0
        if plan.screens:
            self._places = plan.grid.heights_m / plan.screens.period_m % 1 * plan.screens.samples
            self._strengths = _wavenumbers(plan) * plan.grid.window

    def advance(self, fields: Complexes, step_m: float) -> None:
        if not self._screens:
            return
        self._range_m += step_m
        while self._passed + 0.5 <= (self._range_m + step_m / 2) / self._screens.slab_m:
            for realisation, field in enumerate(fields):
                extra_path_m = self._screens.extra_path_m(self._seed, self._passed, realisation)
                kernels.delay(field, extra_path_m, self._places, self._strengths)
            self._passed += 1
