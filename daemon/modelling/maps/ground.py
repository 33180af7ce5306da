"""The ground of each land-cover class. docs/maps.md gives the reasons for these choices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from acquisition.maps.cover import LandCover
from acquisition.maps.legends import LEGENDS, Cover, Legend
from acquisition.maps.route import Route
from daemon.config.ground import SurfaceConfig
from daemon.config.suggestions import one_of
from daemon.errors import StationError
from propagation.ground.presets import PRESETS

PRESET_OF_COVER: dict[Cover, str] = {
    "forest": "forest-floor",
    "shrubs": "grass",
    "grassland": "grass",
    "crops": "grass",
    "moss": "moss",
    "park": "compacted-lawn",
    "built": "asphalt",
    "bare": "compacted-soil",
    "snow": "old-snow",
    "wetland": "water",
    "water": "water",
}
ASSUMED_PRESET = "grass"
WHOLE_PATH, _NO_DATA = "", "nodata"

Overrides = dict[str, SurfaceConfig]  # by class code, by kind of cover, or for the whole path


@dataclass(frozen=True)
class Patch:
    """Ground from `from_m` to the next patch."""

    from_m: float
    surface: SurfaceConfig
    code: str | None = None
    cover: Cover | None = None

    @property
    def class_name(self) -> str:
        return f"{self.code} ({self.cover})" if self.cover else self.code or ""

    @property
    def ground_name(self) -> str:
        return self.surface.preset or f"{self.surface.flow_resistivity_kpa_s_m2:g} kPa s/m2"


def parse_overrides(texts: Sequence[str], has_cover: bool) -> Overrides:
    overrides = {}
    for text in texts:
        name, _, ground = (part.strip() for part in text.lower().rpartition("="))
        try:
            if has_cover and not name:
                raise ValueError("with --cover, expected CLASS=GROUND, such as 50=compacted-soil")
            if name and not has_cover:
                raise ValueError("a class needs --cover; without it, give only the ground, such as --ground grass")
            if re.fullmatch(r"-?\d{1,18}", name):
                name = str(int(name))
            elif name:
                one_of(name, [*PRESET_OF_COVER, _NO_DATA], f"a class code or one of {', '.join(PRESET_OF_COVER)}")
            if name in overrides:
                raise ValueError("this ground is given twice")
            overrides[name] = _surface(ground)
        except ValueError as error:
            raise StationError(f"--ground {text!r}: {error}") from None
    return overrides


def parse_legend(name: str) -> Legend:
    try:
        return LEGENDS[one_of(name.lower(), LEGENDS)]
    except ValueError as error:
        raise StationError(f"--legend: {error}") from None


def patches_of(land: LandCover, legend: Legend | None, overrides: Overrides, route: Route) -> list[Patch]:
    """One patch for each run of a class. An override by code goes before one by kind of cover."""
    patches, unknown = [], set()
    for from_m, number in land.codes.items():
        code = _NO_DATA if number is None else str(number)
        cover = legend.covers.get(number) if legend and number is not None else None
        if surface := overrides.get(code) or overrides.get(cover or code):
            patches.append(Patch(from_m, surface, code, cover))
        elif cover:
            patches.append(Patch(from_m, SurfaceConfig(preset=PRESET_OF_COVER[cover]), code, cover))
        elif number is None:
            raise StationError(
                f"the land cover has a hole {from_m:.0f} m from the source ({route.place(from_m)}): it has no data "
                f"there. If you know the ground, give it, such as --ground {_NO_DATA}=water"
            )
        else:
            unknown.add(number)
    if unknown:
        codes, example = ", ".join(map(str, sorted(unknown))), f"such as --ground {min(unknown)}=grass"
        if legend:
            raise StationError(
                f"{legend.title} has no class {codes}. Check --legend, or give each one's ground, {example}"
            )
        raise StationError(
            f"the land cover's title and name do not say for certain what its classes mean. Give --legend "
            f"({', '.join(LEGENDS)}), or the ground of each class on the path ({codes}), {example}"
        )
    return patches


def _surface(text: str) -> SurfaceConfig:
    expected = f"a flow resistivity from 1 to 1e9 kPa s/m2, or one of {', '.join(PRESETS)}"
    try:
        return SurfaceConfig(flow_resistivity_kpa_s_m2=float(text))
    except ValueError:
        return SurfaceConfig(preset=one_of(text, PRESETS, expected))
