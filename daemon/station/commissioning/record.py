"""The record of a visit, as a plain text file."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel

from daemon.config.schema import Config
from daemon.records.text import iso_time
from daemon.station.commissioning.dialogue import Row
from daemon.station.commissioning.visit import Note, Visit
from daemon.storage.atomic_files import replace_file
from daemon.version import named_version


class Done(BaseModel):
    title: str
    time_s: float
    fingerprint: str
    notes: list[Note]


def write_record(visit: Visit, steps: Sequence[Done]) -> Path:
    """The file is named by the time of the last step, so the record of an earlier visit stays."""
    is_simulated = visit.store.settings().get("origin") == "simulated"
    lines = [f"Commissioning of station {visit.config.station.name}{' (simulated)' * is_simulated}", named_version()]
    lines += _equipment(visit.config)
    for number, step in enumerate(steps, 1):
        lines += ["", f"{number}. {step.title[0].upper()}{step.title[1:]}, {iso_time(round(step.time_s))}", ""]
        for note in step.notes:
            lines += [f"    {line}" for line in (_table(note.rows) if note.rows else note.text.splitlines())]
    last = datetime.fromtimestamp(max(each.time_s for each in steps), UTC)
    path = visit.folder / f"commissioning-{last:%Y%m%dT%H%M%SZ}.txt"
    replace_file(path, "\n".join(lines) + "\n")
    return path


def _equipment(config: Config) -> Iterator[str]:
    parts = {"Sound card": config.audio, "Calibrator": config.calibration, "Loudspeaker": config.loudspeaker}
    named = {f"Microphone {each.name}": each for each in config.microphones}
    for name, section in (
        parts | named | {f"Instrument {each.name}": each for each in config.weather.instruments}
    ).items():
        for key in ("serial_number", "certificate"):
            if value := getattr(section, key, None):
                yield f"{name}, {key.replace('_', ' ')}: {value}"


def _table(rows: Sequence[Row]) -> list[str]:
    cells = [
        ["-" if cell is None else cell if isinstance(cell, str) else f"{cell:.2f}" for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
