"""The meter's inner loops.

A recursive filter cannot be vectorised along time, so the work is laid sideways: every pair of filter and
channel is a lane, and one loop steps all lanes by a sample. Coefficients and state share one flat array
with constant offsets. That lets the compiler prove that they do not overlap, which it must to vectorise.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

SECTIONS = 4
TILE_LANES = 128
# Rows of a tile: b0, b1, b2, a1, a2 of each section, two states of each section, the sample, the energy.
STATE_ROW = 5 * SECTIONS
SAMPLE_ROW = STATE_ROW + 2 * SECTIONS
ENERGY_ROW = SAMPLE_ROW + 1
TILE_ROWS = ENERGY_ROW + 1

# A state decaying in digital silence would end among the subnormal numbers, which are very slow.
_NEGLIGIBLE = 1e-30
_FLUSH_EVERY_FRAMES = 256


@njit(inline="always")
def _step_section(tile: NDArray[np.float64], lane: int, section: int, x: float) -> float:
    """One sample through one biquad, in transposed direct form II."""
    b = 5 * section * TILE_LANES + lane
    a = b + 3 * TILE_LANES
    state = (STATE_ROW + 2 * section) * TILE_LANES + lane
    y: float = tile[b] * x + tile[state]
    tile[state] = tile[b + TILE_LANES] * x + tile[state + TILE_LANES] - tile[a] * y
    tile[state + TILE_LANES] = tile[b + 2 * TILE_LANES] * x - tile[a + TILE_LANES] * y
    return y


@njit(cache=True, nogil=True, fastmath={"contract"})
def run_tile(
    samples: NDArray[np.float64],
    channel_of_lane: NDArray[np.uint32],
    tile: NDArray[np.float64],
    outputs: NDArray[np.float64],
) -> None:
    """Filter `samples` (frames, channels), sum each lane's energy, and copy the first lanes to `outputs`."""
    lanes = min(len(channel_of_lane), TILE_LANES)
    for frame in range(len(samples)):
        for lane in range(lanes):
            tile[SAMPLE_ROW * TILE_LANES + lane] = samples[frame, channel_of_lane[lane]]
        for lane in range(lanes):
            y = _step_section(tile, lane, 0, tile[SAMPLE_ROW * TILE_LANES + lane])
            y = _step_section(tile, lane, 1, y)
            y = _step_section(tile, lane, 2, y)
            y = _step_section(tile, lane, 3, y)
            tile[SAMPLE_ROW * TILE_LANES + lane] = y
            tile[ENERGY_ROW * TILE_LANES + lane] += y * y
        for lane in range(outputs.shape[1]):
            outputs[frame, lane] = tile[SAMPLE_ROW * TILE_LANES + lane]
        if frame % _FLUSH_EVERY_FRAMES == 0:
            for index in range(STATE_ROW * TILE_LANES, SAMPLE_ROW * TILE_LANES):
                if abs(tile[index]) < _NEGLIGIBLE:
                    tile[index] = 0.0


@njit(cache=True, nogil=True, fastmath={"contract"})
def track_maximum(
    samples: NDArray[np.float64],
    first_column: int,
    smoothing: float,
    mean_square: NDArray[np.float64],
    maximum: NDArray[np.float64],
) -> None:
    """Exponentially average the squares of the columns from `first_column` on, and keep the maxima."""
    for frame in range(len(samples)):
        for channel in range(len(mean_square)):
            square = samples[frame, first_column + channel] ** 2
            mean_square[channel] += smoothing * (square - mean_square[channel])
            maximum[channel] = max(maximum[channel], mean_square[channel])
    for channel in range(len(mean_square)):
        if mean_square[channel] < _NEGLIGIBLE:
            mean_square[channel] = 0.0
