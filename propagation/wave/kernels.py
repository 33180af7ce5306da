"""The inner loops. A symmetric tridiagonal matrix is two rows: its diagonal, and what lies above that."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from propagation.wave.lanes import Rows, read, reciprocal, repeated, total, write
from propagation.wave.rational import Complexes

_compiled = njit(cache=True, error_model="numpy")
# Added to every load. Far above a source the field would otherwise sink among the subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-100


@_compiled
def factorise(operator: Complexes, mass: Complexes, poles: Rows, ratios: Rows, inverses: Rows) -> None:
    """L D Lᵀ of (operator − pole × mass) for each pole of the one row of `poles`: `ratios` is L, and `inverses` 1/D."""
    pole, carried = read(poles, 0), repeated(0j)
    for node in range(len(ratios)):
        beside = repeated(operator[1, node]) - pole * repeated(mass[1, node])
        inverse = reciprocal(repeated(operator[0, node]) - pole * repeated(mass[0, node]) - carried)
        write(inverses, node, inverse)
        write(ratios, node, beside * inverse)
        carried = beside * beside * inverse


@_compiled
def weigh(mass: Complexes, field: Complexes, load: Complexes) -> None:
    load[0] = mass[0, 0] * field[0] + mass[1, 0] * field[1]
    for node in range(1, len(field) - 1):
        beside = mass[1, node - 1] * field[node - 1] + mass[1, node] * field[node + 1]
        load[node] = mass[0, node] * field[node] + beside


@_compiled
def solve(ratios: Rows, inverses: Rows, load: Complexes, residues: Rows, terms: Rows, field: Complexes) -> None:
    """`terms` gets the solution for each pole, and `field` their sum, weighted by the one row of `residues`."""
    carried = repeated(0j)
    for node in range(len(load)):
        swept = repeated(load[node] + _NEGLIGIBLE) - carried
        write(terms, node, swept)
        carried = read(ratios, node) * swept
    residue, value = read(residues, 0), repeated(0j)
    for node in range(len(load) - 1, -1, -1):
        value = read(inverses, node) * read(terms, node) - read(ratios, node) * value
        write(terms, node, value)
        field[node] = total(residue * value)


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
