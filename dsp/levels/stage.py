"""Filters that run side by side at one sample rate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.levels.kernels import ENERGY_ROW, SECTIONS, STATE_ROW, TILE_LANES, TILE_ROWS, run_tile

_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
# Lanes are padded to whole vectors, since a scalar remainder costs more than idle lanes.
_VECTOR_LANES = 8


class Stage:
    """Runs every filter on every channel and sums the energy of each output.

    The outputs of the first `kept_filters` filters are also returned, as (frames, filter × channel).
    """

    def __init__(self, filters: Sequence[NDArray[np.float64]], channels: int, kept_filters: int) -> None:
        self._shape = (len(filters), channels)
        self._kept_lanes = kept_filters * channels
        if self._kept_lanes > TILE_LANES:
            raise ValueError(f"{channels} channels are too many for one stage")
        used_lanes = len(filters) * channels
        lanes = used_lanes + -used_lanes % _VECTOR_LANES
        self._channel_of_lane = np.arange(lanes, dtype=np.uint32) % channels
        self._tiles = _aligned_zeros(-(-lanes // TILE_LANES), TILE_ROWS, TILE_LANES)
        for lane in range(used_lanes):
            sections = filters[lane // channels]
            padded = np.vstack([sections, *[_PASS_THROUGH] * (SECTIONS - len(sections))])
            self._tiles[lane // TILE_LANES, :STATE_ROW, lane % TILE_LANES] = np.delete(padded, 3, 1).ravel()
        self._frames = 0

    def run(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        kept = np.empty((len(samples), self._kept_lanes))
        for index, tile in enumerate(self._tiles):
            outputs = kept if index == 0 else np.empty((len(samples), 0))
            run_tile(samples, self._channel_of_lane[index * TILE_LANES :], tile.ravel(), outputs)
        self._frames += len(samples)
        return kept

    def take_mean_squares(self) -> NDArray[np.float64]:
        """Mean squares since the last call, as (filter, channel); zero if no sample came."""
        energy = self._tiles[:, ENERGY_ROW].ravel()[: self._shape[0] * self._shape[1]]
        mean_squares = energy.reshape(self._shape) / max(self._frames, 1)
        self._tiles[:, ENERGY_ROW] = 0
        self._frames = 0
        return mean_squares


def _aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    offset = -spare.ctypes.data % 64 // spare.itemsize
    return spare[offset : offset + size].reshape(shape)
