"""Tells cells at sea level from cells that were filled with 0 because there was no data.

Land comes down to a real shore, at least in places. A filled area ends in a step all round.
"""

import numpy as np
from numpy.typing import NDArray

from acquisition.maps.grid import Grid, Indices, by_window

_MARGINS_CELLS = 64, 512  # how far to look for a shore: first near the path, then farther
_LOW_SHARE = 0.1  # of a real shore is low
_LOW_M = 5, 30  # A low shore is at most as high as a cell is wide, within these limits.
_CLIFF_M = 100


def filler_zeros(grid: Grid, rows: Indices, columns: Indices, unit_m: float, cell_m: float) -> NDArray[np.bool_]:
    """Which of these cells, which all hold 0, seem to have no data. An area with no shore in reach counts as sea."""
    from scipy import ndimage

    fillers = np.zeros(len(rows), bool)
    for chosen in by_window(rows, columns):
        for margin in _MARGINS_CELLS:
            top, left = rows[chosen].min() - margin, columns[chosen].min() - margin
            down, across = rows[chosen] - top, columns[chosen] - left
            sizes_m = np.abs(grid.window(top, left, down.max() + margin + 1, across.max() + margin + 1)) * unit_m
            if (land := sizes_m > 0).any():
                break
        else:
            continue
        # A filled area can join the real sea, so a very high step beside the path is enough.
        steps_m = ndimage.maximum_filter(np.where(land, sizes_m, 0), size=3)[down, across]
        fillers[chosen] = steps_m > _CLIFF_M + cell_m
        areas, _ = ndimage.label(sizes_m == 0)
        for area in np.unique(areas[down, across]):
            shore_m = sizes_m[ndimage.binary_dilation(areas == area) & land]
            if len(shore_m) and np.quantile(shore_m, _LOW_SHARE) > np.clip(cell_m, *_LOW_M):
                fillers[chosen[areas[down, across] == area]] = True
    return fillers
