"""Where a route runs across the cells of a grid."""

import math

import numpy as np

from acquisition.maps.files import MapError
from acquisition.maps.grid import Floats, Grid, Indices
from acquisition.maps.route import Place, Route

_STEP_M = 25  # Over this length a geodesic is straight on any map, to less than a millimetre.
_MOST_CELLS = 300_000


class Track:
    """Raises MapError if the route leaves the map."""

    def __init__(self, grid: Grid, route: Route) -> None:
        self.grid, self.route = grid, route
        self._steps_m = np.linspace(0, route.length_m, math.ceil(route.length_m / _STEP_M) + 1)
        self._rows, self._columns = grid.locate([route.place(at_m) for at_m in self._steps_m])
        self.require_on_map(self._steps_m, self._rows, self._columns)
        strides = np.abs(np.diff(self._rows)) + np.abs(np.diff(self._columns))
        if strides.max() > 100 * np.median(strides):
            raise MapError(grid.name, "the path crosses the map's edge, where its longitudes begin again")
        if strides.sum() > _MOST_CELLS:
            raise MapError(grid.name, f"the path crosses over {_MOST_CELLS} cells; use a coarser map")

    def at(self, distances_m: Floats) -> tuple[Floats, Floats]:
        """Rows and columns, with fractions."""
        return np.interp(distances_m, self._steps_m, self._rows), np.interp(distances_m, self._steps_m, self._columns)

    def crossings_m(self, within_cell: float) -> Floats:
        """Both ends, and where the route crosses the edges of cells (0) or the lines through their centres (0.5)."""
        found_m = []
        for positions in (self._rows - within_cell, self._columns - within_cell):
            for step in np.flatnonzero(np.diff(np.floor(positions))):
                start, end = positions[step : step + 2]
                lines = np.arange(math.floor(min(start, end)), math.floor(max(start, end))) + 1
                found_m.extend(self._steps_m[step] + (lines - start) / (end - start) * self._steps_m[1])
        return self.route.rounded_m(np.array(found_m))

    @property
    def cell_m(self) -> tuple[float, float]:
        """The width and the height of a cell on the ground, at the source."""
        row, column = self._rows[0], self._columns[0]
        here = self.grid.place(row, column)
        across, down = self.grid.place(row, column + 1), self.grid.place(row + 1, column)
        return Route(here, across).length_m, Route(here, down).length_m

    def describe(self, at_m: float) -> str:
        return f"{at_m:.0f} m from the source ({self.route.place(at_m)})"

    def require_on_map(self, distances_m: Floats, rows: Floats | Indices, columns: Floats | Indices) -> None:
        outside_m = distances_m[~self.grid.covers(rows, columns)]
        if not len(outside_m):
            return
        if (first_m := float(outside_m.min())) == 0:
            problem = f"the source ({self.route.source}) is outside the map"
        else:
            problem = f"the path leaves the map about {self.describe(first_m)}"
        (top, bottom), (left, right) = self.grid.row_span, self.grid.column_span
        corners = f"Its corners are at {self.grid.place(bottom, left)} and {self.grid.place(top, right)}"
        raise MapError(self.grid.name, f"{problem}. {corners}.{self._hint()}")

    def _hint(self) -> str:
        """A likely typing mistake, if mending it puts the ends on the map."""
        ends = [each for each in (self.route.source, self.route.receiver) if not self._covers(each)]
        mistakes = {
            " Are latitude and longitude swapped? The latitude comes first.": [Place(b, a) for a, b in ends],
            " Is the sign of the longitude wrong? West is negative.": [Place(a, -b) for a, b in ends],
            " Is the sign of the latitude wrong? South is negative.": [Place(-a, b) for a, b in ends],
        }
        return next((hint for hint, mended in mistakes.items() if mended and all(map(self._covers, mended))), "")

    def _covers(self, place: Place) -> bool:
        return abs(place.latitude_deg) <= 90 and bool(self.grid.covers(*self.grid.locate([place]))[0])
