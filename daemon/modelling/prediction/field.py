"""The wave field on a grid for drawing, and the file that holds the field of the latest shot."""

import math
from pathlib import Path

from pydantic import BaseModel, ValidationError

from daemon.storage.atomic_files import replace_file
from propagation import section
from propagation.models.model import Conditions
from propagation.path import SoundPath

FIELD_FILE = "field.json"
_STATION_COLUMNS, _STATION_ROWS = 160, 80


class WaveField(BaseModel):
    """`excess_db` has a row for each elevation. It leaves out the air's absorption, and is None below the ground.

    Points are a range and an elevation, in m. The time is the shot's slot.
    """

    time_s: float | None = None
    frequency_hz: float
    ranges_m: list[float]
    elevations_m: list[float]
    excess_db: list[list[float | None]]
    terrain: list[section.Point]
    barriers: list[tuple[section.Point, section.Point]]
    source: section.Point
    receiver: section.Point


def compute_field(path: SoundPath, conditions: Conditions, frequency_hz: float, columns: int, rows: int) -> WaveField:
    from propagation.models import pe

    field = pe.field(path, conditions, frequency_hz, columns=columns, rows=rows)
    return WaveField(
        frequency_hz=frequency_hz,
        ranges_m=field.ranges_m.round(3).tolist(),
        elevations_m=field.elevations_m.round(3).tolist(),
        excess_db=[[round(db, 1) if math.isfinite(db) else None for db in row] for row in field.excess_db.tolist()],
        terrain=path.terrain(),
        barriers=[((x, path.elevation_m(x)), (x, z)) for x, z in section.barrier_tops(path)],
        source=path.source,
        receiver=path.receiver,
    )


def keep_field(data_dir: Path, time_s: float, path: SoundPath, conditions: Conditions, frequency_hz: float) -> None:
    field = compute_field(path, conditions, frequency_hz, _STATION_COLUMNS, _STATION_ROWS)
    field.time_s = time_s
    replace_file(data_dir / FIELD_FILE, field.model_dump_json())


def read_field(data_dir: Path) -> WaveField | None:
    """The field of the latest shot, or None if `pe` has not run for any shot."""
    try:
        return WaveField.model_validate_json((data_dir / FIELD_FILE).read_bytes())
    except (OSError, ValidationError):
        return None
