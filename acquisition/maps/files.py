"""Opens a map file so that GDAL reads nothing else.

GDAL follows URLs, and opens any format that it finds in or beside a file. So it gets a temporary folder that holds
only the map and its known companion files, and is told which driver to use.
"""

import gzip
import io
import os
import re
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from acquisition.errors import AcquisitionError
from acquisition.maps import esri
from acquisition.text import detect_encoding, printable

Dataset = Any  # rasterio has no type annotations

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HGT_NAME = re.compile(r"[NS]\d\d[EW]\d\d\d(?!\d)", re.IGNORECASE)
_MAP_SUFFIXES = (".tif", ".tiff", ".hgt", ".asc")
_HEAD_BYTES = 256
_MOST_UNPACKED_BYTES = 1 << 30
_MOST_BLOCK_CELLS = 1 << 27
_GDAL_OPTIONS = {
    "GDAL_CACHEMAX": 32 << 20,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GTIFF_REPORT_COMPD_CS": True,  # The vertical system may be the only place that names the unit of the heights.
    "AAIGRID_DATATYPE": "Float64",  # Otherwise GDAL searches the whole file for a decimal point.
}


class MapError(AcquisitionError):
    """A map cannot be used."""

    def __init__(self, name: object, problem: str) -> None:
        super().__init__(f"{printable(str(name))}: {problem}")


@contextmanager
def open_map(file: Path) -> Iterator[Dataset]:
    """Open a GeoTIFF, an SRTM .hgt file or an ESRI ASCII grid, which may be in a .zip or .gz file."""
    os.environ["PROJ_NETWORK"] = "OFF"  # Otherwise PROJ may download grids for its transformations.
    try:
        import rasterio
    except ImportError:
        raise AcquisitionError(
            "Maps need rasterio: install farfield with its extra, as in `pip install '.[maps]'`"
        ) from None
    if re.match(r"\w\w+:/|/vsi", str(file)):
        raise MapError("maps", "expected a file on this computer, not a URL; download the map first")
    if not file.is_file():
        raise MapError(file, "this is not a file" if file.exists() else "there is no such file")
    with TemporaryDirectory(prefix="farfield-map-") as folder, rasterio.Env(**_GDAL_OPTIONS), ExitStack() as stack:
        staged, driver = _stage(file, Path(folder))
        try:
            with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
                dataset = stack.enter_context(rasterio.open(staged, driver=driver))
        except (rasterio.errors.RasterioError, ValueError):
            raise MapError(file, "the map is damaged or incomplete") from None
        _require_one_plain_grid(file, dataset)
        if driver == "AAIGrid" and (problem := esri.problem_of(staged, dataset.width * dataset.height)):
            raise MapError(file, problem)
        yield dataset


def _require_one_plain_grid(file: Path, dataset: Dataset) -> None:
    if dataset.tags(ns="OVERVIEWS"):  # GDAL would open that source when it looks for the map's mask.
        raise MapError(file, "the map refers to another source for its overviews; save it as a plain GeoTIFF")
    if dataset.count != 1 and [each.name for each in dataset.colorinterp[1:]] != ["alpha"]:
        raise MapError(file, f"expected one band of values, not {dataset.count}; is this a picture?")
    if dataset.dtypes[0].startswith("complex"):
        raise MapError(file, "expected real values, not complex ones")
    if dataset.transform.is_identity or not abs(dataset.transform.determinant) > 0:  # NaN is refused too.
        raise MapError(file, "the file does not say where its cells lie")
    rows, columns = dataset.block_shapes[0]
    if rows * columns > _MOST_BLOCK_CELLS:
        raise MapError(file, "the map is stored in blocks that are too large to read; save it as a tiled GeoTIFF")


def _stage(file: Path, folder: Path) -> tuple[Path, str]:
    """Put the map and its companions into the folder. Returns the map's path there, and its driver."""
    content, name, start = folder / "content", file.name, _head(file)
    try:
        if start.startswith(b"PK\3\4"):
            name = _unzip(file, content)
        else:
            if start.startswith(b"\x1f\x8b\x08"):
                name = re.sub(r"(?i)\.gz$", "", name)
                with gzip.open(file) as packed:
                    _copy(file, packed, content)
            else:
                content.symlink_to(file.absolute())
            for suffix, names in _companions(name).items():
                if found := [each for each in map(file.with_name, names) if each.is_file()]:
                    content.with_suffix(suffix).symlink_to(found[0].absolute())
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise MapError(file, f"cannot unpack it: {printable(str(error))}") from None
    staged_name, driver = _identify(file, name, content)
    staged = folder / staged_name
    if driver == "AAIGrid":
        _as_plain_text(content)
    content.rename(staged)
    for suffix in _companions(name):
        if (companion := content.with_suffix(suffix)).exists():
            if suffix == ".msk" and not _head(companion).startswith(_TIFF_STARTS):
                raise MapError(file, "expected a TIFF file as its mask (.msk)")
            if suffix in (".prj", ".tfw"):
                _as_plain_text(companion)
            companion.rename(folder / _companions(staged_name)[suffix][0])
    return staged, driver


def _companions(name: str) -> dict[str, tuple[str, ...]]:
    """The names that the files beside a map may have: coordinate system, position, further tags and mask."""
    stem = PurePosixPath(name).with_suffix("") if name.strip(".") else name
    return {
        ".prj": (f"{stem}.prj", f"{stem}.PRJ"),
        ".tfw": (f"{stem}.tfw", f"{stem}.TFW"),
        ".xml": (f"{name}.aux.xml",),
        ".msk": (f"{name}.msk",),
    }


def _identify(file: Path, name: str, content: Path) -> tuple[str, str]:
    """The name under which GDAL gets the map, and the driver."""
    head = _head(content)
    if head.startswith(_TIFF_STARTS):
        return "map.tif", "GTiff"
    if name.lower().endswith(".hgt"):
        if not (corner := _HGT_NAME.search(PurePosixPath(name).name)):
            raise MapError(file, "an .hgt file is placed by its name, so it needs its own, such as N46E007.hgt")
        return f"{corner[0].upper()}.hgt", "SRTMHGT"
    if re.match(esri.KEYWORD, head.decode(detect_encoding(head), errors="replace"), re.IGNORECASE):
        return "map.asc", "AAIGrid"
    raise MapError(
        file,
        "expected a GeoTIFF, an SRTM .hgt file or an ESRI ASCII grid. Other formats are refused, because some "
        "(such as VRT) refer to other sources. Convert the map to GeoTIFF, for example with gdal_translate",
    )


def _unzip(file: Path, content: Path) -> str:
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        maps = [each for each in names if each.lower().endswith(_MAP_SUFFIXES) and not each.startswith("__MACOSX/")]
        if len(maps) != 1:
            raise MapError(file, f"expected one .tif, .hgt or .asc file in the archive, not {len(maps)}; unpack it")
        for suffix, wanted in {"": (maps[0],), **_companions(maps[0])}.items():
            if found := [each for each in wanted if each in names]:
                with archive.open(found[0]) as packed:
                    _copy(file, packed, content.with_suffix(suffix))
    return maps[0]


def _as_plain_text(text_file: Path) -> None:
    """GDAL reads neither a byte-order mark, nor UTF-16, nor empty lines at the start."""
    head = _head(text_file)
    if head.isascii() and b"\0" not in head and not head[:1].isspace():
        return
    with text_file.open(encoding=detect_encoding(head), errors="replace") as text:
        text_file.unlink()  # It may be a link to the user's file, which must not be overwritten.
        with text_file.open("w", encoding="utf-8") as plain:
            plain.write(text.read(_HEAD_BYTES).lstrip())
            shutil.copyfileobj(text, plain)


def _copy(file: Path, packed: IO[bytes] | io.BufferedIOBase, target: Path) -> None:
    with target.open("wb") as unpacked:
        while part := packed.read(1 << 20):
            unpacked.write(part)
            if unpacked.tell() > _MOST_UNPACKED_BYTES:
                raise MapError(file, "it holds over 1 GB; unpack it first")


def _head(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.read(_HEAD_BYTES)
