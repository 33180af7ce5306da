"""The inner loops. A tridiagonal symmetric matrix is two rows: its diagonal, and what lies above that."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from propagation.wave.rational import TERMS, Complexes

_compiled = njit(cache=True, fastmath=True, error_model="numpy")


@_compiled
def factorise(operator: Complexes, mass: Complexes, poles: Complexes, ratios: Complexes, inverses: Complexes) -> None:
    """L D Lᵀ of (operator − pole × mass) for each pole: `ratios` is L, and `inverses` 1/D."""
    carried = np.zeros(TERMS, np.complex128)
    for node in range(len(ratios)):
        for term in range(TERMS):
            pivot = operator[0, node] - poles[term] * mass[0, node] - carried[term]
            beside = operator[1, node] - poles[term] * mass[1, node]
            inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
            inverses[node, term], ratios[node, term] = inverse, beside * inverse
            carried[term] = beside * beside * inverse


@_compiled
def weigh(mass: Complexes, field: Complexes, load: Complexes) -> None:
    load[0] = mass[0, 0] * field[0]
    for node in range(1, len(field)):
        load[node - 1] += mass[1, node - 1] * field[node]
        load[node] = mass[0, node] * field[node] + mass[1, node - 1] * field[node - 1]


@_compiled
def solve(
    ratios: Complexes, inverses: Complexes, load: Complexes, residues: Complexes, terms: Complexes, field: Complexes
) -> None:
    """`terms` gets the solution for each pole, and `field` their weighted sum."""
    last = len(load) - 1
    terms[0] = load[0]
    for node in range(1, last + 1):
        for term in range(TERMS):
            terms[node, term] = load[node] - ratios[node - 1, term] * terms[node - 1, term]
    terms[last] = 0
    field[last] = 0
    for node in range(last - 1, -1, -1):
        total = 0j
        for term in range(TERMS):
            value = inverses[node, term] * terms[node, term] - ratios[node, term] * terms[node + 1, term]
            terms[node, term] = value
            total += residues[term] * value
        field[node] = total


@_compiled
def delay(
    field: Complexes, extra_path_m: NDArray[np.float64], places: NDArray[np.float64], strengths: NDArray[np.float64]
) -> None:
    """Passes a periodic screen. `places` says where in it each node lies, and `strengths` is in radians a metre."""
    samples = len(extra_path_m)
    for node in range(len(field)):
        below = int(places[node])
        above = below + 1 if below + 1 < samples else 0
        share = places[node] - below
        phase = strengths[node] * (extra_path_m[below] + share * (extra_path_m[above] - extra_path_m[below]))
        field[node] *= complex(np.cos(phase), np.sin(phase))
