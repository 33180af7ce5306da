"""Small maps with known heights, and `farfield path` in the test's own process."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from daemon.errors import USER_ERRORS
from tests.support.scenarios import output_of

# 20 by 20 cells of 0.001°, south and west of zero. The path runs from the centre of cell (15, 2) to that of (4, 17).
WEST, NORTH, CELL = -70.02, -33.0, 0.001
PLACING = Affine(CELL, 0, WEST, 0, -CELL, NORTH)
SOURCE, RECEIVER = "-33.0155,-70.0175", "-33.0045,-70.0025"
SLOPE = np.fromfunction(lambda row, column: 500 + 3 * column - 2 * row, (20, 20))
SLOPE_ENDS_M = [476, 543]


def write_map(file, cells=SLOPE, *, crs="EPSG:4326", transform=PLACING, tags=None, band=None, **profile):
    """`band` holds attributes such as `units` and `scales`."""
    bands = np.reshape(cells, (-1, *np.shape(cells)[-2:]))
    profile = {"driver": "GTiff", "dtype": "float32", "count": len(bands)} | profile
    with rasterio.open(
        file, "w", height=bands.shape[1], width=bands.shape[2], crs=crs, transform=transform, **profile
    ) as dataset:
        dataset.write(bands.astype(profile["dtype"]))
        dataset.update_tags(**tags or {})
        for name, value in (band or {}).items():
            setattr(dataset, name, [value])
    return file


def path_text(elevation, *options, source=SOURCE, receiver=RECEIVER):
    return output_of("path", "--from", source, "--to", receiver, "--elevation", elevation, *options)


def path_rows(elevation, *options, **ends):
    return [json.loads(line) for line in path_text(elevation, *options, "--json", **ends).splitlines()]


def end_heights_m(elevation, *options, **ends):
    rows = path_rows(elevation, *options, **ends)
    return [rows[0]["elevation_m"], rows[-1]["elevation_m"]]


def path_refusal(elevation, *options, **ends):
    with pytest.raises(USER_ERRORS) as error:
        path_text(elevation, *options, **ends)
    return str(error.value)


def bytes_read():
    """By this process so far, whether from the disk or from its cache."""
    return int(Path("/proc/self/io").read_text().split()[1])
