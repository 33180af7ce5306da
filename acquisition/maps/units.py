"""The unit of the heights in an elevation map."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from acquisition.maps.files import MapError
from acquisition.maps.grid import Grid, Tile

_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937}
_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "dm": r"dm|decimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "ft": r"(international)?(ft|foot|feet)",
    "us-ft": r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us",
}
_CHOICES = ", ".join(_METRES)


class HeightUnit(NamedTuple):
    name: str
    origin: Literal["file", "option", "assumed"]

    @property
    def metres(self) -> float:
        return _METRES[self.name]


def height_unit(grid: Grid, told: str | None) -> HeightUnit:
    """The unit that was told, or else the one that the map states. Few maps in metres state theirs."""
    if told is not None:
        if not (name := _known(told)):
            raise MapError("--height-unit", f"expected one of {_CHOICES}, not {told!r}")
        return HeightUnit(name, "option")
    units = [_unit_of(tile, grid) for tile in grid.tiles]
    if len({each.name for each in units}) > 1:
        raise MapError(grid.name, "the tiles give their heights in different units")
    return units[0]


def _unit_of(tile: Tile, grid: Grid) -> HeightUnit:
    stated = _stated_units(tile, grid)
    names = {_known(text) for text in stated}
    ask = f"give the unit of the heights with --height-unit ({_CHOICES})"
    if len(names) == 1 and (name := names.pop()):
        return HeightUnit(name, "file")
    if stated:
        raise MapError(tile.file, f"the map gives its unit as {' and '.join(map(repr, stated))}; {ask}")
    if grid.crs.is_projected and grid.crs.linear_units_factor[1] != 1:
        raise MapError(tile.file, f"the map's positions are not in metres, so its heights may not be either; {ask}")
    return HeightUnit("m", "assumed")


def _stated_units(tile: Tile, grid: Grid) -> list[str]:
    """From the band, its tags, the vertical coordinate system, and the older form of ESRI's .prj file."""
    dataset, prj_file = tile.dataset, Path(tile.dataset.name).with_suffix(".prj")
    try:
        statements = [dataset.units[0]]
    except UnicodeDecodeError as error:
        statements = [error.object.decode(errors="replace")]
    tags = dataset.tags() | dataset.tags(1)
    statements += [text for key, text in tags.items() if key.lower() in ("unit", "units")]
    statements += re.findall(r'VERT_?CS\[.*?UNIT\["([^"]+)"', grid.crs.to_wkt())
    if prj_file.exists():
        statements += re.findall(r"(?im)^Zunits\s+(?!NO\b)(\S+)", prj_file.read_text(errors="replace"))
    return list(dict.fromkeys(filter(None, statements)))


def _known(text: str) -> str | None:
    letters = re.sub(r"[\s_.()-]", "", text.lower())
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, letters)), None)
