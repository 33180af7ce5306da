"""The nodes in height: dense at the ground, evenly spaced above, and complex in the absorbing layer at the top."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from propagation.wave.rational import Complexes

_ABSORBING_CELLS = np.exp(0.25j * np.pi) * 0.04 * (np.cosh(0.12 * np.arange(96)) - 1) + 1  # a perfectly matched layer
STENCIL = 4


@dataclass(frozen=True)
class Grid:
    """The field is valid up to `clear_m`. Over the next `fading_m` the profile levels off and the eddies end."""

    cell_m: float
    lowest_cell_m: float
    growth: float  # from one cell to the next, at the ground
    clear_m: float
    fading_m: float

    @property
    def nodes(self) -> int:
        extra = math.log(self.cell_m / self.lowest_cell_m) / self.growth
        return math.ceil((self.clear_m + self.fading_m) / self.cell_m + extra) + len(_ABSORBING_CELLS)

    @cached_property
    def cells_m(self) -> Complexes:
        """The height of each cell. A cell lies above its node, and the field is zero above the last cell."""
        indices = np.arange(self.nodes - len(_ABSORBING_CELLS))
        shortfall = (self.cell_m / self.lowest_cell_m - 1) * np.exp(-np.minimum(self.growth * indices, 50))
        return np.append(self.cell_m / (1 + shortfall), self.cell_m / (1 + shortfall[-1]) * _ABSORBING_CELLS)

    @cached_property
    def heights_m(self) -> NDArray[np.float64]:
        return np.cumsum(np.append(0, self.cells_m.real[:-1]))

    @cached_property
    def levelled_heights_m(self) -> NDArray[np.float64]:
        """The heights at which to read the profile. They level off smoothly above `clear_m`.

        A profile cut off with a corner would reflect sound into a shadow.
        """
        above_m = np.maximum(self.heights_m - self.clear_m, 0)
        return np.asarray(self.heights_m - above_m + self.fading_m * np.tanh(above_m / self.fading_m))

    @cached_property
    def window(self) -> NDArray[np.float64]:
        """A weight for each node that falls smoothly from 1 to 0 over the fading zone."""
        share = np.clip((self.heights_m - self.clear_m) / self.fading_m, 0, 1)
        return np.asarray(1 - share**4 * (35 - 84 * share + 70 * share**2 - 20 * share**3))

    def stencils(self, heights_m: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The nodes and the weights of cubic interpolation, a row for each height.

        The weights also add cell²/24 times the field's second derivative. Numerov's weights make steep waves too strong
        by twice that amount, and the source and the receiver each remove half of the error.
        """
        first = np.clip(np.searchsorted(self.heights_m, heights_m) - STENCIL // 2, 0, self.nodes - STENCIL)
        nodes = first[:, None] + np.arange(STENCIL)
        offsets = (self.heights_m[nodes] - heights_m[:, None]) / self.cells_m.real[first + 1, None]
        powers = offsets[:, None, :] ** np.arange(STENCIL)[:, None]
        return nodes, np.asarray(np.linalg.solve(powers, [1, 0, 1 / 12, 0]), dtype=float)
