"""A section from maps as the TOML of a `[path]`, with comments on what was assumed, or as rows."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from acquisition.text import printable
from daemon.config.path import MOST_STRETCHES, PathConfig
from daemon.errors import StationError
from daemon.modelling.maps.ground import ASSUMED_PRESET, WHOLE_PATH
from daemon.modelling.maps.request import HEIGHT_OPTIONS, Keys
from daemon.modelling.maps.section import MapSection

_UNIT_NOTES = {
    "file": "The map gives its heights in {}.",
    "option": "The map's heights are in {}, as --height-unit says.",
    "assumed": "The map names no unit, so metres are assumed; --height-unit changes that.",
}


def section_rows(section: MapSection) -> Iterator[dict[str, Any]]:
    for stretch in section.stretches:
        yield {
            "from_m": stretch.from_m,
            "elevation_m": stretch.elevation_m,
            "preset": stretch.patch.surface.preset,
            "flow_resistivity_kpa_s_m2": stretch.patch.surface.flow_resistivity_kpa_s_m2,
            "cell_m": max(section.terrain.cell_m),
        }


def section_toml(section: MapSection, path: PathConfig, given: Keys) -> str:
    """`path` gives every key but the ground. `given` holds the keys that the user gave; the others were assumed."""
    if len(section.stretches) > MOST_STRETCHES:
        raise StationError(
            f"without thinning there are {len(section.stretches)} stretches, and a [path] holds at most "
            f"{MOST_STRETCHES}; add --json to get them all"
        )
    lines = [
        line
        for note in _notes(section, given)
        for line in textwrap.wrap(printable(note), 120, initial_indent="# ", subsequent_indent="#   ")
    ]
    lines.append("[path]")
    for key, value in path.model_dump(exclude_unset=True, exclude={"ground"}).items():
        if not _is_tables(value):
            is_assumed = key in HEIGHT_OPTIONS and key not in given
            lines.append(_pair(key, value) + (f"  # assumed; {HEIGHT_OPTIONS[key]} sets it" if is_assumed else ""))
    for key, value in path.model_dump(exclude_unset=True, exclude={"ground"}).items():
        for table in value if _is_tables(value) else ():
            lines += _table(key, table)
    for stretch in section.stretches:
        surface = stretch.patch.surface.model_dump(exclude_none=True)
        lines += _table("ground", {"from_m": stretch.from_m, "elevation_m": stretch.elevation_m, **surface})
    return "\n".join(lines)


def cell_size(cell_m: tuple[float, float]) -> str:
    return f"cells of {cell_m[0]:.4g} by {cell_m[1]:.4g} m"


def _notes(section: MapSection, given: Keys) -> Iterator[str]:
    maps, terrain = section.maps, section.terrain
    yield f"Elevation: {_names(maps.elevation)}, {terrain.crs_name}, {cell_size(terrain.cell_m)}."
    yield _UNIT_NOTES[terrain.unit.origin].format(terrain.unit.name)
    yield "The map is taken as bare ground. SRTM and the Copernicus DEM include trees and roofs, which become hills."
    yield (
        f"{len(section.stretches)} stretches stand for {len(terrain.distances_m)} points of the map, and differ from "
        f"them by at most {section.deviation_m:.3f} m. The last one gives the elevation at the receiver."
    )
    if section.land:
        legend = maps.legend or section.land.legend
        yield (
            f"Land cover: {_names(maps.cover)}, {legend.title if legend else 'no legend'}, "
            f"{cell_size(section.land.cell_m)}. --ground CLASS=GROUND changes the ground of a class:"
        )
        for name, patch in sorted({patch.class_name: patch for patch in section.patches}.items()):
            is_given = patch.code in maps.overrides or patch.cover in maps.overrides
            yield f"- class {name}: {patch.ground_name}, {'as given' if is_given else 'assumed'}"
        if any(patch.cover == "forest" for patch in section.patches):
            yield "A forest sets only the ground. For the trees, add [[path.foliage]]."
    elif WHOLE_PATH not in maps.overrides:
        yield f"There is no land cover, so the ground is assumed to be {ASSUMED_PRESET}. See --cover and --ground."
    if "ground" in given:
        yield "The stretches of the config, with any winter ground, are replaced. Its other keys are kept."
    yield from (f"Warning: {warning}" for warning in section.warnings)


def _names(files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files)


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(each, dict) for each in value)


def _table(name: str, keys: Keys) -> list[str]:
    return ["", f"[[path.{name}]]", *(_pair(key, value) for key, value in keys.items())]


def _pair(key: str, value: Any) -> str:
    """JSON writes numbers, text and lists of them just as TOML does."""
    return f"{key} = {json.dumps(value)}"
