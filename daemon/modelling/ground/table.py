"""Reads level differences from a table.

A wide table has a column for each band and a row for each spot. A long table has a row for each band.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from daemon.errors import StationError
from daemon.modelling.ground.geometry import given_geometry
from daemon.modelling.ground.survey import Spot
from daemon.modelling.learning.spreadsheet import Sheet, decimal_mark, number, read_sheet
from propagation.ground.level_difference import BANDS_HZ, Geometry

_MOST_BYTES = 200_000
_LARGEST_DIFFERENCE_DB = 40
_FEWEST_BAND_COLUMNS = 3
_BAND_TOLERANCE = 0.02  # An exact centre, such as 1584.9 Hz, is within 1 % of its nominal value.
_LENGTHS = [each.name for each in fields(Geometry)]

# These match headings as `_words` gives them.
_BAND = re.compile(r"(?:(?:db|ld|dl|δl|l|f|x|diff\w*) ?)*(\d[\d.,' ]*?) ?(k(?:hz)?|hz)?(?: db)?")
_FREQUENCY = re.compile(r"(?:[\w/]+ )*(?:freq\w*|bands?|f|fc|k?hz)(?: k?hz)?")
_DIFFERENCE = re.compile(r".*(?:diff|delta|δ|\bld\b|\bdl\b|upper (?:minus )?lower|measured).*|db")
_NOT_MEASURED = re.compile(r".*\b(?:std\w*|sd|dev\w*|uncert\w*|error|fit\w*|model\w*|mean|average|background)\b.*")
_SPOT = r"(?:spot|point|position|pos|place|run|measurement)"


def read_spots(path: Path) -> list[Spot]:
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise StationError(f"{path} is not a WAV or FLAC recording, and over 200 kB is too large for a table")
    sheet = read_sheet(path, _is_heading)
    if sheet is None:
        raise StationError(
            f"{path} is neither a WAV or FLAC recording nor a table of level differences. A table needs the headings "
            "frequency_hz and difference_db, or a heading for each band, such as 200 Hz"
        )
    table, spots = _Table(sheet), dict[str, Spot]()
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        try:
            differences = table.differences(row, line)
            geometry = table.geometry(row) if differences else None
            for label, frequency_hz, difference_db in differences:
                spot = spots.setdefault(label, Spot(f"{path}, {label}" if label else str(path), {}, geometry))
                if spot.geometry != geometry:
                    raise ValueError("the geometry differs from that of the lines before")
                _add(spot, frequency_hz, difference_db)
        except ValueError as error:
            raise StationError(f"{path}, line {line}: {error}") from None
    if not spots:
        raise StationError(f"{path} has headings but no level differences")
    return list(spots.values())


class _Table:
    def __init__(self, sheet: Sheet) -> None:
        self._headings = [_words(heading) for heading in sheet.headings]
        self._mark = decimal_mark(cell for row in sheet.rows for cell in row)
        self._band_columns = _band_columns(self._headings)

    def differences(self, row: Sequence[str], line: int) -> list[tuple[str, float, float]]:
        """Each value of the row, with its spot's label and its frequency in Hz. Missing values are left out."""
        if self._band_columns:
            found = [(f"line {line}", hz, self._number(row[column])) for column, hz in self._band_columns.items()]
            return [each for each in found if not math.isnan(each[2])]
        values_db = {
            label: value_db for label, value_db in self._long_values_db(row).items() if not math.isnan(value_db)
        }
        if not values_db:
            return []
        spot = [f"{self._headings[column]} {row[column]}" for column in self._columns(_SPOT)]
        frequency_hz = self._frequency_hz(row)
        return [(" ".join([*spot, label]).strip(), frequency_hz, value_db) for label, value_db in values_db.items()]

    def geometry(self, row: Sequence[str]) -> Geometry | None:
        def cell(name: str) -> str:
            return next((row[column] for column in self._columns(_words(name))), "")

        lengths_m = [number(cell(name).removesuffix("m"), self._mark) if cell(name) else None for name in _LENGTHS]
        # Beside the four lengths, the name is only a label.
        return given_geometry(None if all(lengths_m) else cell("geometry"), lengths_m)

    def _long_values_db(self, row: Sequence[str]) -> dict[str, float]:
        if columns := self._columns(rf".*\b{_SPOT} ?(?:\d+|[a-z])\b.*") or self._columns(_DIFFERENCE):
            labels = [f"column {column + 1}" if len(columns) > 1 else "" for column in columns]
            return {label: self._number(row[column]) for label, column in zip(labels, columns, strict=True)}
        upper, lower = (self._columns(rf"(?!.* m$).*\b{name}\b.*") for name in ("upper", "lower"))
        if len(upper) == len(lower) == 1:
            return {"": self._number(row[upper[0]]) - self._number(row[lower[0]])}
        raise ValueError("expected a column difference_db, or upper_db and lower_db, or spot 1, spot 2 and so on")

    def _frequency_hz(self, row: Sequence[str]) -> float:
        columns = self._columns(_FREQUENCY)
        column = next((each for each in columns if "hz" in self._headings[each]), columns[0])
        found = _BAND.fullmatch(row[column].casefold().lstrip("'"))
        if not found:
            raise ValueError(f"expected a frequency, not {row[column][:30]!r}")
        return _hertz(found[1], found[2] or self._headings[column].split()[-1])

    def _columns(self, pattern: str | re.Pattern[str]) -> list[int]:
        return [
            column
            for column, heading in enumerate(self._headings)
            if re.fullmatch(pattern, heading) and not _NOT_MEASURED.fullmatch(heading)
        ]

    def _number(self, cell: str) -> float:
        return number(re.sub(r"(?i)^'|\s*db$", "", cell), self._mark)


def _words(heading: str) -> str:
    return " ".join(re.sub(r"[-–_()\[\]:*]|/(?!\d)", " ", heading.casefold()).split())


def _is_heading(cells: Sequence[str]) -> bool:
    headings = [_words(cell) for cell in cells if cell]
    has_frequency = any(_FREQUENCY.fullmatch(each) and not _NOT_MEASURED.fullmatch(each) for each in headings)
    names_values = any(_DIFFERENCE.fullmatch(each) or re.search(rf"\bdb\b|upper|{_SPOT}", each) for each in headings)
    return bool(_band_columns(headings)) or (has_frequency and names_values and len(headings) > 1)


def _band_columns(headings: Sequence[str]) -> dict[int, float]:
    """The frequency of each column that is headed by one. It is empty for a long table."""
    columns = {}
    for column, heading in enumerate(headings):
        if found := _BAND.fullmatch(heading):
            with suppress(ValueError):
                columns[column] = _hertz(found[1], found[2] or "")
    return columns if sum(each >= BANDS_HZ[0] for each in columns.values()) >= _FEWEST_BAND_COLUMNS else {}


def _hertz(digits: str, unit: str) -> float:
    if unit.startswith("k"):
        return 1000 * float(digits.replace(",", "."))
    # No band is near 1 Hz, so the mark in 1,250 or 1.250 stands for thousands.
    return number(re.sub(r"^(\d\d?)[.,](\d{3})$", r"\1\2", digits), None if "," not in digits else ",")


def _add(spot: Spot, frequency_hz: float, difference_db: float) -> None:
    band_hz = min(BANDS_HZ, key=lambda each: abs(each - frequency_hz))
    if abs(frequency_hz / band_hz - 1) > _BAND_TOLERANCE:
        if BANDS_HZ[0] < frequency_hz < BANDS_HZ[-1]:
            raise ValueError(f"{frequency_hz:g} Hz is not the centre of a third octave")
        return
    if band_hz in spot.difference_db:
        raise ValueError(f"{band_hz} Hz is given twice; a column `spot` can tell several spots apart")
    if abs(difference_db) > _LARGEST_DIFFERENCE_DB:
        raise ValueError(f"{difference_db:g} dB is too large for a difference between the two microphones")
    spot.difference_db[band_hz] = difference_db
