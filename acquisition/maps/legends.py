"""What the class codes of land-cover products mean. The same code means different things in different products."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from acquisition.maps.grid import Grid, Tile

Cover = Literal["forest", "shrubs", "grassland", "crops", "moss", "park", "built", "bare", "snow", "wetland", "water"]


@dataclass(frozen=True)
class Legend:
    title: str
    mark: str  # a pattern for the product's name, in a file's title or name
    covers: dict[int, Cover]


def _by_code(codes: dict[Cover, Iterable[int]]) -> dict[int, Cover]:
    return {code: cover for cover, each in codes.items() for code in each}


_TENS: dict[int, Cover] = {
    20: "shrubs", 30: "grassland", 40: "crops", 50: "built", 60: "bare", 70: "snow", 80: "water", 90: "wetland",
    100: "moss",
}  # fmt: skip
_CORINE = _by_code(
    {
        "built": (111, 112, 121, 122, 123, 124),
        "bare": (131, 132, 133, 331, 332, 333, 334),
        "park": (141, 142),
        "crops": (211, 212, 213, 221, 222, 223, 241, 242, 243, 244),
        "grassland": (231, 321),
        "forest": (311, 312, 313),
        "shrubs": (322, 323, 324),
        "snow": (335,),
        "wetland": (411, 412, 421, 422, 423),
        "water": (511, 512, 521, 522, 523),
    }
)
# CORINE's grid codes number the 44 classes in order. No grid code is also a three-digit code, so one legend has both.
_CORINE_GRID = {number: _CORINE[code] for number, code in enumerate(sorted(_CORINE), 1)}
_NLCD = _by_code(
    {
        "water": (11,),
        "snow": (12,),
        "park": (21, 22),
        "built": (23, 24),
        "bare": (31,),
        "forest": (41, 42, 43),
        "shrubs": (51, 52),
        "grassland": (71, 72, 81),
        "moss": (73, 74),
        "crops": (82,),
        "wetland": (90, 95),
    }
)
_LC100 = _TENS | _by_code({"forest": (*range(111, 117), *range(121, 127)), "water": (200,)})

LEGENDS = {
    "worldcover": Legend("ESA WorldCover", r"world[ _-]?cover", _TENS | {10: "forest", 95: "wetland"}),
    "lc100": Legend("Copernicus LC100", r"lc100", _LC100),
    "corine": Legend("CORINE", r"corine|clc[ _-]?(1990|20\d\d)", _CORINE | _CORINE_GRID),
    "nlcd": Legend("NLCD", r"nlcd", _NLCD),
}

_TITLE_TAGS = {"title", "short_name", "long_name", "product_name", "tifftag_documentname", "tifftag_imagedescription"}
# The products have other layers too, such as percentages, whose values can look like class codes.
_OTHER_LAYER = re.compile(
    r"fraction|proba(?!v)|quality|density|forest.?type|canopy|tcc|imperv|fctimp|impdsc|conf|change|chg|recl|backbone|plus"
)


def stated_legend(grid: Grid) -> Legend | None:
    """The legend that the title or the name of every tile states, or None if that is not certain."""
    names = {_stated_name(tile) for tile in grid.tiles}
    return LEGENDS.get(names.pop()) if len(names) == 1 else None


def _stated_name(tile: Tile) -> str:
    tags = tile.dataset.tags() | tile.dataset.tags(1)
    titles = [text for key, text in tags.items() if key.lower() in _TITLE_TAGS]
    with suppress(UnicodeDecodeError):
        titles.append(tile.dataset.descriptions[0] or "")
    text = " ".join([*titles, tile.file.name]).lower()
    names = [name for name, legend in LEGENDS.items() if re.search(f"(?<![a-z])(esa)?({legend.mark})", text)]
    return names[0] if len(names) == 1 and not _OTHER_LAYER.search(text) else ""
