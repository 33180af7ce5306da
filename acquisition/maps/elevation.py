"""The heights of the ground along a route, interpolated bilinearly between the centres of the cells."""

from dataclasses import dataclass

import numpy as np

from acquisition.maps.files import MapError
from acquisition.maps.grid import Floats, Grid, Indices
from acquisition.maps.route import Route
from acquisition.maps.track import Track
from acquisition.maps.units import HeightUnit, height_unit
from acquisition.maps.zeros import filler_zeros

_LOWEST_M, _HIGHEST_M = -500, 9000  # Beyond these, a value can only be a mark for no data, such as −9999.
_CHORD_ERROR_M = 0.001  # far below the tolerance of the thinning
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class Terrain:
    """Straight lines between these points follow the map's surface to about 1 cm. The last point is the receiver's."""

    distances_m: Floats
    elevations_m: Floats
    cell_m: tuple[float, float]
    crs_name: str
    unit: HeightUnit
    warnings: tuple[str, ...]


def read_terrain(grid: Grid, route: Route, told_unit: str | None = None, zero_is_sea: bool = False) -> Terrain:
    for tile in grid.tiles:
        if tile.dataset.colorinterp[0].name == "palette":
            raise MapError(tile.file, "expected heights, but the map holds classes with colours; is it land cover?")
    if ",DOWN]" in grid.crs.to_wkt():
        raise MapError(grid.name, "expected heights, but the map's coordinate system says that it holds depths")
    unit, track = height_unit(grid, told_unit), Track(grid, route)
    surface = _Surface(track, unit.metres, zero_is_sea)
    distances_m = _close_enough_m(surface, track)
    elevations_m = surface.heights_m(distances_m)
    warnings = []
    if (at_zero := elevations_m == 0).any() and not zero_is_sea:
        warnings.append(
            f"The map holds exactly 0, first {track.describe(distances_m[at_zero][0])}. This is taken as sea level. "
            "If it marks missing data, the section is wrong."
        )
    if elevations_m.min() < -1:
        warnings.append("Part of the path is below sea level. If the map shows the sea floor, the section is wrong.")
    if not np.array_equal(track.at(distances_m), surface.held_inside(distances_m)):
        warnings.append("Part of the path is within half a cell of the map's edge, where the slope is unknown.")
    return Terrain(distances_m, elevations_m, track.cell_m, grid.crs_name, unit, tuple(warnings))


def _close_enough_m(surface: "_Surface", track: Track) -> Floats:
    """The surface bends sharply on the lines through the cells' centres. Between two of them it is a parabola."""
    bends_m = track.crossings_m(within_cell=0.5)
    heights_m = surface.heights_m(np.concatenate([bends_m, (bends_m[:-1] + bends_m[1:]) / 2]))
    ends_m, middles_m = np.split(heights_m, [len(bends_m)])
    bulges_m = np.abs(middles_m - (ends_m[:-1] + ends_m[1:]) / 2)
    parts = 1 + np.sqrt(bulges_m / _CHORD_ERROR_M).astype(int)
    return track.route.rounded_m(np.interp(np.arange(parts.sum()), np.concatenate([[0], parts.cumsum()]), bends_m))


@dataclass(frozen=True)
class _Surface:
    track: Track
    unit_m: float
    zero_is_sea: bool

    def held_inside(self, distances_m: Floats) -> tuple[Floats, Floats]:
        """Rows and columns. In the outer half of the map's last cell, the height of that cell is used."""
        (top, bottom), (left, right) = self.track.grid.row_span, self.track.grid.column_span
        rows, columns = self.track.at(distances_m)
        return np.clip(rows, top + 0.5, bottom - 0.5), np.clip(columns, left + 0.5, right - 0.5)

    def heights_m(self, distances_m: Floats) -> Floats:
        rows, columns = (each[:, None] - 0.5 for each in self.held_inside(distances_m))
        cell_rows = np.floor(rows).astype(np.int64) + np.array([0, 0, 1, 1])
        cell_columns = np.floor(columns).astype(np.int64) + np.array([0, 1, 0, 1])
        weights = (1 - np.abs(rows - cell_rows)) * (1 - np.abs(columns - cell_columns))
        used = weights > _LEAST_WEIGHT
        corners_m = np.zeros(weights.shape)
        corners_m[used] = self._cells_m(distances_m[np.nonzero(used)[0]], cell_rows[used], cell_columns[used])
        return np.asarray(np.average(corners_m, axis=1, weights=weights * used))

    def _cells_m(self, distances_m: Floats, rows: Indices, columns: Indices) -> Floats:
        track, grid = self.track, self.track.grid
        track.require_on_map(distances_m, rows, columns)
        heights_m = grid.cells(rows, columns) * self.unit_m
        if (holes := ~((heights_m >= _LOWEST_M) & (heights_m <= _HIGHEST_M))).any():
            first = np.flatnonzero(holes)[distances_m[holes].argmin()]
            problem = f"the map has a hole {track.describe(distances_m[first])}"
            if np.isnan(heights_m[first]):
                raise MapError(grid.name, f"{problem}: it has no data there. Use a map without holes")
            raise MapError(
                grid.name,
                f"{problem}: {heights_m[first]:g} m is not a height on land. Use a map without holes, or give "
                "--height-unit if its heights are not in metres",
            )
        zeros = np.flatnonzero(heights_m == 0)
        if len(zeros) and not self.zero_is_sea:
            fillers = zeros[filler_zeros(grid, rows[zeros], columns[zeros], self.unit_m, max(track.cell_m))]
            if len(fillers):
                raise MapError(
                    grid.name,
                    f"the map has a hole {track.describe(distances_m[fillers].min())}: it holds 0 beside much higher "
                    "or lower ground, so 0 seems to mean no data. If this is the sea below a cliff, give --zero-is-sea",
                )
        return heights_m
