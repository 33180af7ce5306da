"""Scintec's .mnd, Metek's .sdr, and the University of Wyoming's soundings as CSV and as HTML."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

from dateutil import parser

from acquisition.errors import AcquisitionError
from acquisition.instruments.sample import M_S_PER_KNOT, Setup
from acquisition.instruments.timestamps import STAMP, utc_s
from acquisition.text import detect_encoding

MAX_FILE_BYTES = 20_000_000
_LOWEST_M, _HIGHEST_M = -500, 100_000
_EARLIEST_S, _LATEST_S = -2_208_988_800, 7_258_118_400  # 1900 and 2200
_WYOMING_HEIGHT = re.compile("geopotential.height.m", re.IGNORECASE)


class UpperLevel(NamedTuple):
    height_m: float  # above the ground
    wind_speed_m_s: float | None
    wind_direction_deg: float | None
    temperature_c: float | None


@dataclass(frozen=True)
class Ascent:
    """One profile, with its levels from low to high. `rejected` counts the levels that were damaged or empty."""

    source: Literal["sodar", "radiosonde"]
    time_s: float
    levels: tuple[UpperLevel, ...]
    rejected: int


def read_ascents(path: Path, utc_offset_s: float = 0) -> list[Ascent]:
    """Read the profiles in a file, whose format is detected from its content.

    `utc_offset_s` applies to Scintec's times, which have no time zone.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise AcquisitionError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_FILE_BYTES:
        raise AcquisitionError(f"{path} is over 20 MB, too large for an upper-air file")
    text = re.sub(r"\r+\n?", "\n", data.decode(detect_encoding(data), errors="replace")).lstrip()
    try:
        if text.startswith("FORMAT-1"):
            return list(_scintec(text, utc_offset_s))
        if re.search(r"^SDR \d{12}", text, re.MULTILINE):
            return list(_metek(text))
        if _WYOMING_HEIGHT.search(text[:2000]):
            return [_wyoming_csv(text)]
        if re.search(r"PRES +HGHT +TEMP", text):
            return list(_wyoming_html(text))
    except (ValueError, LookupError, OverflowError, csv.Error, AcquisitionError) as error:
        raise AcquisitionError(f"{path} cannot be read as upper-air data: {error}") from error
    raise AcquisitionError(f"{path} is not a Scintec .mnd, a Metek .sdr or a Wyoming sounding")


def _number(text: str | None, missing: float | None = None) -> float | None:
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) and value != missing else None


def _within(value: float | None, lowest: float, highest: float) -> float | None:
    return value if value is not None and lowest <= value <= highest else None


def _ascent(source: Literal["sodar", "radiosonde"], time_s: float, rows: Iterable[list[float | None]]) -> Ascent:
    """Each row is height, speed, direction and temperature. A sounding's heights are above the sea."""
    if not _EARLIEST_S <= time_s <= _LATEST_S:
        raise ValueError("a profile's date is not between 1900 and 2200")
    levels, count = {}, 0
    for count, (height_m, speed_m_s, direction_deg, temperature_c) in enumerate(rows, 1):  # noqa: B007
        wind = _within(speed_m_s, 0, 150), _within(direction_deg, 0, 360)
        wind = (None, None) if None in wind else wind
        temperature_c, height_m = _within(temperature_c, -120, 60), _within(height_m, _LOWEST_M, _HIGHEST_M)
        if height_m is not None and (wind[0] is not None or temperature_c is not None):
            levels[round(height_m, 2)] = (*wind, temperature_c)
    ground_m = min(levels, default=0) if source == "radiosonde" else 0
    rising = tuple(UpperLevel(height_m - ground_m, *levels[height_m]) for height_m in sorted(levels))
    return Ascent(source, time_s, rising, count - len(levels))


def _utc_s(moment: datetime) -> float:
    return moment.replace(tzinfo=UTC).timestamp()


def _scintec(text: str, utc_offset_s: float) -> Iterator[Ascent]:
    header, *blocks = re.split(r"^(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d) \d\d:\d\d:\d\d\s*$", text, flags=re.MULTILINE)
    heights = int(header.split("\n")[3].split()[2])
    definitions = [line.split("#") for line in header.split("\n") if line.count("#") == 5]
    missing = {fields[1].strip(): _number(fields[5]) for fields in definitions}
    for stamp, block in zip(blocks[::2], blocks[1::2], strict=True):
        lines = [line.lstrip("#").split() for line in block.split("\n") if line.strip()]
        if len(lines) <= heights or len(lines[heights]) < len(lines[0]):
            continue  # This block is still being written.
        rows = [dict(zip(lines[0], line, strict=False)) if len(line) == len(lines[0]) else {} for line in lines[1:]]
        values = ([_number(row.get(name), missing.get(name)) for name in ("z", "speed", "dir", "T")] for row in rows)
        yield _ascent("sodar", _utc_s(datetime.fromisoformat(stamp)) - utc_offset_s, values)


def _metek(text: str) -> Iterator[Ascent]:
    _, *blocks = re.split(r"^SDR (\d{12}) UTC(?:([+-]\d+))?.*$", text, flags=re.MULTILINE)
    for stamp, offset_h, block in zip(blocks[::3], blocks[1::3], blocks[2::3], strict=True):
        # Cells are six characters wide and may be blank. What follows the last line end is still being written.
        cells = {line[:3].strip(): re.findall(".{6}", line[3:]) for line in block.split("\n")[:-1]}
        if {"H", "V", "D"} <= cells.keys():
            columns = [
                [*map(_number, cells.get(name, [])), *[None] * len(cells["H"])] for name in ("H", "V", "D", "TMP")
            ]
            time_s = datetime.strptime(f"{stamp}+0000", "%y%m%d%H%M%S%z").timestamp() - 3600 * int(offset_h or 0)
            yield _ascent("sodar", time_s, [list(row) for row in zip(*columns, strict=False)][: len(cells["H"])])


def _wyoming_csv(text: str) -> Ascent:
    lines = [line for line in text.split("\n") if line.strip(" ,;\t")]
    lines = lines[next(index for index, line in enumerate(lines) if _WYOMING_HEIGHT.search(line)) :]
    header, *rows = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True)
    headings = [re.sub(r"[\W_]", "", heading).lower() for heading in header]
    names = ("geopotentialheightm", "windspeedms", "winddirectiondegree", "temperaturec", "time")
    if absent := [name for name in names if name not in headings]:
        raise ValueError(f"it has no column like {absent[0]}")
    *places, time_place = map(headings.index, names)
    values = ([_number(row[place]) if len(row) >= len(header) else None for place in places] for row in rows)
    stamp = next(filter(None, (STAMP.search(row[time_place]) for row in rows if len(row) > time_place)), None)
    if stamp is None:
        raise ValueError("no row has a date and a time")
    return _ascent("radiosonde", utc_s(stamp, Setup()), values)


def _wyoming_html(text: str) -> Iterator[Ascent]:
    _, *blocks = re.split(r"Observations at (\d\d)Z (\d\d \w{3} \d{4})", text)
    if not blocks:
        raise ValueError("no title gives the time")
    for hour, date, block in zip(blocks[::3], blocks[1::3], blocks[2::3], strict=True):
        # Columns are seven characters wide and may be blank.
        table = [re.findall(".{7}", line) for line in re.split("</PRE>", block, flags=re.IGNORECASE)[0].split("\n")]
        header = [cell.strip() for cell in next((row for row in table if "   HGHT" in row), [])]
        rows = [dict(zip(header, map(_number, row), strict=False)) for row in table if row and _number(row[0])]
        knots = [(row, row.get("SKNT")) for row in rows]
        values = ([row.get("HGHT"), kn and kn * M_S_PER_KNOT, row.get("DRCT"), row.get("TEMP")] for row, kn in knots)
        yield _ascent("radiosonde", _utc_s(parser.parse(f"{date} {hour}:00")), values)
