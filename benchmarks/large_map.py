"""The bytes and the memory that `farfield path` needs for a diagonal path of 3 km on a map of 800 MB."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
from rasterio.transform import Affine

from tests.support.maps import bytes_read, path_rows, write_map

CELLS, CELL_DEG, BAND_ROWS = 20_000, 0.0001, 512


def write_large(file, tiled):
    placing = Affine(CELL_DEG, 0, 10, 0, -CELL_DEG, 47)
    profile = {"width": CELLS, "height": CELLS, "count": 1, "dtype": "int16", "crs": "EPSG:4326", "tiled": tiled}
    heights_m = np.tile((500 + 80 * np.sin(np.arange(CELLS) / 50)).astype("int16"), (BAND_ROWS, 1))
    with rasterio.Env(GDAL_CACHEMAX=64 << 20), rasterio.open(file, "w", transform=placing, **profile) as dataset:
        for top in range(0, CELLS, BAND_ROWS):
            rows = min(BAND_ROWS, CELLS - top)
            dataset.write(heights_m[:rows], 1, window=((top, top + rows), (0, CELLS)))


def peak_mb():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1000


def measure(file):
    path_rows(write_map(file.with_name("small.tif")))  # This run reads the code.
    small_mb, before, start_s = peak_mb(), bytes_read(), time.process_time()
    path_rows(file, source="46,11", receiver="46.019,11.0275")
    return (
        f"{(bytes_read() - before) / 1e6:.1f} of {file.stat().st_size / 1e6:.0f} MB read in "
        f"{time.process_time() - start_s:.2f} CPU s; peak memory {peak_mb():.0f} MB ({small_mb:.0f} on a tiny map)"
    )


if __name__ == "__main__":
    for layout in ("tiles", "rows"):
        with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            write_large(large := Path(folder, "large.tif"), tiled=layout == "tiles")
            print(f"Stored in {layout}: {fresh.submit(measure, large).result()}")
