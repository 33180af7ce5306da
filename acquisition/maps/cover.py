"""The land-cover classes along a route. Each point has the class of the cell in which it lies."""

from dataclasses import dataclass

import numpy as np

from acquisition.maps.files import MapError
from acquisition.maps.grid import Grid
from acquisition.maps.legends import Legend, stated_legend
from acquisition.maps.route import Route
from acquisition.maps.track import Track


@dataclass(frozen=True)
class LandCover:
    """Each code applies from its distance to the next one. None is the code where the map has no data."""

    codes: dict[float, int | None]
    legend: Legend | None
    cell_m: tuple[float, float]


def read_cover(grid: Grid, route: Route) -> LandCover:
    track = Track(grid, route)
    edges_m = track.crossings_m(within_cell=0)
    middles_m = (edges_m[:-1] + edges_m[1:]) / 2
    rows, columns = track.at(middles_m)
    track.require_on_map(middles_m, rows, columns)
    values = grid.cells(np.floor(rows).astype(np.int64), np.floor(columns).astype(np.int64))
    if odd := [value for value in values.tolist() if not np.isnan(value) and not value.is_integer()]:
        raise MapError(grid.name, f"expected class codes, which are whole numbers, not {odd[0]:g}")
    codes = [None if np.isnan(value) else int(value) for value in values]
    changes = {float(edges_m[at]): code for at, code in enumerate(codes) if at == 0 or code != codes[at - 1]}
    return LandCover(changes, stated_legend(grid), track.cell_m)
