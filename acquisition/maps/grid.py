"""One map, or several tiles of it, as a grid of cells that is read in small windows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.maps.files import Dataset, MapError, open_map
from acquisition.maps.route import Place

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_WINDOW_CELLS = 64
_ALIGNED_CELLS = 0.01


@dataclass(frozen=True)
class Tile:
    file: Path
    dataset: Dataset
    row: int  # of its first cell in the grid
    column: int


class Grid:
    """Cell (0, 0) is the first tile's first cell. It reaches from row and column 0 to 1, so its centre is at 0.5.

    GDAL places the cells of pixel-is-point files and of ESRI grids with `xllcenter` in the same way.
    """

    def __init__(self, files: Sequence[Path], datasets: Sequence[Dataset], told_crs: str | None) -> None:
        self.name = ", ".join(file.name for file in files)
        self.crs = _crs_of(files[0], datasets[0], told_crs)
        self._transform = datasets[0].transform
        self.tiles = [self._tile(file, dataset, told_crs) for file, dataset in zip(files, datasets, strict=True)]
        self.row_span = min(t.row for t in self.tiles), max(t.row + t.dataset.height for t in self.tiles)
        self.column_span = min(t.column for t in self.tiles), max(t.column + t.dataset.width for t in self.tiles)

    @property
    def crs_name(self) -> str:
        return str(self.crs.to_wkt().split('"')[1])

    def locate(self, places: Sequence[Place]) -> tuple[Floats, Floats]:
        """Rows and columns, with fractions. They are NaN if the map's projection does not reach the places."""
        latitudes_deg, longitudes_deg = np.transpose(places)
        x, y = _transformed("EPSG:4326", self.crs, longitudes_deg, latitudes_deg)
        if self.crs.is_geographic:  # A map may count its longitudes from 0 to 360.
            middle, _ = _applied(self._transform, np.mean(self.column_span), np.mean(self.row_span))
            x = x - 360 * np.round((x - middle) / 360)
        columns, rows = _applied(~self._transform, x, y)
        return rows, columns

    def place(self, row: float, column: float) -> Place:
        x, y = _applied(self._transform, np.array([column]), np.array([row]))
        longitudes_deg, latitudes_deg = _transformed(self.crs, "EPSG:4326", x, y)
        return Place(float(latitudes_deg[0]), float(longitudes_deg[0] + 180) % 360 - 180)

    def covers(self, rows: Floats | Indices, columns: Floats | Indices) -> NDArray[np.bool_]:
        inside = np.zeros(np.shape(rows), bool)
        for tile in self.tiles:
            down, across = rows - tile.row, columns - tile.column
            inside |= (down >= 0) & (down < tile.dataset.height) & (across >= 0) & (across < tile.dataset.width)
        return inside

    def cells(self, rows: Indices, columns: Indices) -> Floats:
        """The values of these cells. Only the windows that hold them are read."""
        values = np.empty(len(rows))
        for chosen in by_window(rows, columns):
            top, left = rows[chosen].min(), columns[chosen].min()
            down, across = rows[chosen] - top, columns[chosen] - left
            values[chosen] = self.window(top, left, down.max() + 1, across.max() + 1)[down, across]
        return values

    def window(self, top: int, left: int, height: int, width: int) -> Floats:
        """The values with the file's scale and offset. NaN stands for no data, and for cells outside the map."""
        values = np.full((height, width), np.nan)
        for tile in self.tiles:
            down, across, dataset = top - tile.row, left - tile.column, tile.dataset
            rows = max(down, 0), min(down + height, dataset.height)
            columns = max(across, 0), min(across + width, dataset.width)
            if rows[0] >= rows[1] or columns[0] >= columns[1]:
                continue
            try:
                stored = dataset.read(1, window=(rows, columns), masked=True)
            except OSError:
                raise MapError(tile.file, "the map is damaged or incomplete where the path lies") from None
            part = values[rows[0] - down : rows[1] - down, columns[0] - across : columns[1] - across]
            read = stored.astype(float).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]
            np.copyto(part, read, where=np.isnan(part))
        return values

    def _tile(self, file: Path, dataset: Dataset, told_crs: str | None) -> Tile:
        corners = np.array([[0, dataset.width, 0], [0, 0, dataset.height]])
        shifts = np.array(_applied(~self._transform, *_applied(dataset.transform, *corners))) - corners
        shift = np.round(shifts[:, :1])
        if _crs_of(file, dataset, told_crs) != self.crs or not np.abs(shifts - shift).max() <= _ALIGNED_CELLS:
            raise MapError(file, "its cells do not line up with those of the first tile; merge the tiles into one map")
        return Tile(file, dataset, row=int(shift[1, 0]), column=int(shift[0, 0]))


@contextmanager
def open_grid(files: Sequence[Path], crs: str | None = None) -> Iterator[Grid]:
    """`crs` is an EPSG code, for files that name no coordinate system. Where tiles overlap, the first one counts."""
    with ExitStack() as stack:
        yield Grid(files, [stack.enter_context(open_map(file)) for file in files], crs)


def by_window(rows: Indices, columns: Indices) -> list[Indices]:
    """Group the indices of the cells that lie in the same small square of the grid."""
    down, across = rows // _WINDOW_CELLS, columns // _WINDOW_CELLS
    order = np.lexsort((across, down))
    groups = np.split(order, 1 + np.flatnonzero(np.diff(down[order]) | np.diff(across[order])))
    return groups if len(order) else []


def _crs_of(file: Path, dataset: Dataset, told_crs: str | None) -> Any:
    from rasterio.crs import CRS

    told = None
    if told_crs is not None:
        # Only a code is accepted, because GDAL would also take a URL here.
        code = re.fullmatch(r"(?:EPSG:)?(\d{4,6})", told_crs.strip(), re.IGNORECASE)
        try:
            told = CRS.from_epsg(int(code[1]) if code else 0)
        except ValueError:
            raise MapError("--crs", f"expected a known EPSG code, such as EPSG:32612, not {told_crs!r}") from None
    for crs in (dataset.crs, told):
        if crs and (crs.is_geographic or crs.is_projected):
            return crs
    raise MapError(file, "the file names no coordinate system; give its EPSG code, such as --crs EPSG:32612")


def _applied(transform: Any, x: Any, y: Any) -> tuple[Floats, Floats]:
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def _transformed(source_crs: Any, target_crs: Any, x: Floats, y: Floats) -> Floats:
    from rasterio._err import CPLE_BaseError  # rasterio raises it, but gives it no public name.
    from rasterio.warp import transform

    try:
        moved = np.array(transform(source_crs, target_crs, x, y))
    except CPLE_BaseError:
        return np.full((2, len(x)), np.nan)
    return np.where(np.isfinite(moved), moved, np.nan)
