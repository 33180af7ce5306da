"""What `farfield path` starts from: the two places, and the keys of `[path]` that no map gives."""

from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from acquisition.maps.route import parse_place
from daemon.config.base import Section
from daemon.config.loading import read_tables, validate_tables
from daemon.config.path import PathConfig
from daemon.errors import StationError

Keys = dict[str, Any]

ASSUMED_HEIGHT_M = 2.0
HEIGHT_OPTIONS = {"source_height_m": "--source-height", "receiver_height_m": "--receiver-height"}
_ANY_GROUND = [{"from_m": 0, "preset": "grass"}]


class _WithPath(Section):
    model_config = ConfigDict(extra="ignore")

    path: PathConfig


def given_keys(
    config_path: Path | None, places: tuple[str | None, str | None], heights_m: tuple[float | None, float | None]
) -> Keys:
    """The file's `[path]`, overridden by the options. The rest of the file may be unfinished, and is not checked."""
    keys = read_tables(config_path).get("path", {}) if config_path else {}
    if not isinstance(keys, dict):
        raise StationError(f"{config_path}: expected path to be a table, as [path]")
    for end, option, text in zip(("source", "receiver"), ("--from", "--to"), places, strict=True):
        if text is None:
            if f"{end}_latitude_deg" not in keys and f"{end}_longitude_deg" not in keys:
                raise StationError(
                    f"expected {option} LAT,LON, or a CONFIG with {end}_latitude_deg and {end}_longitude_deg in [path]"
                )
            continue
        try:
            keys[f"{end}_latitude_deg"], keys[f"{end}_longitude_deg"] = parse_place(text)
        except ValueError as error:
            raise StationError(f"{option}: {error}") from None
        keys = {key: value for key, value in keys.items() if key not in ("distance_m", "bearing_deg")}
    return keys | {key: value for key, value in zip(HEIGHT_OPTIONS, heights_m, strict=True) if value is not None}


def without_ground(keys: Keys, source: str) -> PathConfig:
    """Check the keys before any map is read. `source` names them in an error. The result's ground has no meaning."""
    path = dict.fromkeys(HEIGHT_OPTIONS, ASSUMED_HEIGHT_M) | keys | {"ground": _ANY_GROUND}
    checked = validate_tables({"path": path}, _WithPath, source).path
    route = checked.route
    assert route
    # A typed distance may differ a little, but the terrain ends at that of the coordinates.
    return checked.model_copy(update={"distance_m": route.length_m, "bearing_deg": route.bearing_deg})
