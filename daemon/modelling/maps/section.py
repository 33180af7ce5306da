"""Reads the maps along a route, and thins the terrain to the stretches of a `[path]`."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from acquisition.maps.cover import LandCover, read_cover
from acquisition.maps.elevation import Terrain, read_terrain
from acquisition.maps.grid import open_grid
from acquisition.maps.legends import Legend
from acquisition.maps.route import Route
from daemon.config.ground import SurfaceConfig
from daemon.config.path import MOST_STRETCHES
from daemon.errors import StationError
from daemon.modelling.maps.ground import ASSUMED_PRESET, WHOLE_PATH, Overrides, Patch, patches_of
from propagation.thinning import thin


@dataclass(frozen=True)
class Maps:
    """The files, and what the user has said about them."""

    elevation: Sequence[Path]
    cover: Sequence[Path] = ()
    crs: str | None = None
    height_unit: str | None = None
    zero_is_sea: bool = False
    legend: Legend | None = None
    overrides: Overrides = field(default_factory=dict)


@dataclass(frozen=True)
class MapStretch:
    from_m: float
    elevation_m: float
    patch: Patch


@dataclass(frozen=True)
class MapSection:
    """The last stretch starts at the receiver, because the models take the ground as level after the last start."""

    maps: Maps
    terrain: Terrain
    land: LandCover | None
    patches: list[Patch]
    stretches: list[MapStretch]
    deviation_m: float  # the most by which the stretches differ from the terrain
    warnings: list[str]


def read_section(route: Route, maps: Maps, tolerance_m: float) -> MapSection:
    """A tolerance of 0 keeps every point of the terrain, even if they are more than a config can hold."""
    with open_grid(maps.elevation, maps.crs) as grid:
        terrain = read_terrain(grid, route, maps.height_unit, maps.zero_is_sea)
    land, patches = None, [Patch(0.0, maps.overrides.get(WHOLE_PATH, SurfaceConfig(preset=ASSUMED_PRESET)))]
    if maps.cover:
        with open_grid(maps.cover, maps.crs) as grid:
            land = read_cover(grid, route)
        patches = patches_of(land, maps.legend or land.legend, maps.overrides, route)

    changes_m = [after.from_m for before, after in pairwise(patches) if before.surface != after.surface]
    distances_m = np.union1d(terrain.distances_m, changes_m)
    elevations_m = np.interp(distances_m, terrain.distances_m, terrain.elevations_m)
    kept, deviation_m, warnings = list(range(len(distances_m))), 0.0, list(terrain.warnings)
    if tolerance_m > 0:
        if len(changes_m) > MOST_STRETCHES / 2:  # The terrain needs its share too.
            raise StationError(
                f"the ground changes {len(changes_m)} times on the path, and at most {MOST_STRETCHES // 2} changes fit "
                "in a [path]. Give similar classes the same ground with --ground, or use a coarser land cover"
            )
        fixed = np.searchsorted(distances_m, changes_m).tolist()
        kept, deviation_m, is_within = thin(distances_m, elevations_m, tolerance_m, fixed, MOST_STRETCHES)
        if not is_within:
            warnings.append(
                f"A [path] holds at most {MOST_STRETCHES} stretches, so the terrain is thinned more than was asked: "
                f"by up to {deviation_m:.3f} m. This may move the wave model by more than 0.5 dB."
            )
    used = {WHOLE_PATH, *(name for patch in patches for name in (patch.code, patch.cover))}
    warnings += [
        f"--ground {name}=... has no effect: no such class is on the path."
        for name in maps.overrides
        if name not in used
    ]

    starts_m = [patch.from_m for patch in patches]
    stretches = [
        MapStretch(from_m, round(elevation_m, 3), patches[bisect_right(starts_m, from_m) - 1])
        for from_m, elevation_m in zip(distances_m[kept].tolist(), elevations_m[kept].tolist(), strict=True)
    ]
    return MapSection(maps, terrain, land, patches, stretches, deviation_m, warnings)
