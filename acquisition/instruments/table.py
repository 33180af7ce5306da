"""Parses tables line by line: Campbell's TOA5, and CSV in its common variants.

The lines before the first row of numbers are kept. The one among them that names the most quantities is the heading,
and the one after it has the units.
"""

import csv
import math
import re
import unicodedata
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from acquisition.errors import AcquisitionError
from acquisition.instruments import timestamps
from acquisition.instruments.columns import by_heading, conversion, positions, sample_from
from acquisition.instruments.instrument import Instrument
from acquisition.instruments.sample import BadLineError, Setup, WeatherSample
from acquisition.instruments.twin import Moment, Twin, column_values

_DELIMITERS = ("\t", ";", "|", ",", " ")
_MOST_TITLE_LINES = 100
_MISSING_WORDS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "-"}
_MISSING_NUMBERS = {-9999, 9999, -7999, 7999, -6999, -999, -99999}
_ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_LEADING_STAMP = re.compile(rf'["\[]?{timestamps.STAMP.pattern}["\]]? *[\t;,|]? *')


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    columns: dict[str, tuple[int, float, float]]  # column index, factor and offset
    fields: int
    axes: str
    has_stamp: bool
    after_stamp: bool  # whether the column indices start after a leading time stamp


class TableParser:
    """With `stamps_end`, a row's time stamp marks the end of the interval that the row covers."""

    def __init__(self, setup: Setup, stamps_end: bool = False) -> None:
        self._setup = setup
        self._stamp_shift_s = -0.001 if stamps_end else 0
        self._titles: deque[str] = deque(maxlen=_MOST_TITLE_LINES)
        self._layout: _Layout | None = None
        self.chosen_columns: dict[str, str] = {}

    def __call__(self, line: bytes) -> WeatherSample | None:
        try:
            text = line.decode()
        except UnicodeDecodeError:
            text = line.decode("cp1252", errors="replace")
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\ufeff", "").replace("\u200b", "")
        if not text.strip(' \t,;|"'):
            return None
        if self._layout is None:
            delimiter = _delimiter_of_row(text)
            if delimiter is None:
                self._titles.append(text)
                return None
            self._layout = self._lay_out(text, delimiter)
            self._titles.clear()
        try:
            return self._row(text, self._layout)
        except BadLineError:
            if self._begins_a_table(text, self._layout.delimiter):
                self._layout = None  # Another file's table starts here, and its columns may differ.
                self._titles.append(text)
            elif not text.startswith("#"):
                raise
            return None

    def _begins_a_table(self, text: str, delimiter: str) -> bool:
        cells = [cell.strip(' "#').casefold() for cell in _split(text, delimiter)]
        named = {item.partition("=")[2].strip().casefold() for item in self._setup.columns} - {""}
        return cells[:1] == ["toa5"] or len(by_heading(cells)) >= 2 or bool(named & set(cells))

    def _row(self, text: str, layout: _Layout) -> WeatherSample:
        if text.startswith("#"):
            raise BadLineError("a comment")
        stamp = timestamps.STAMP.search(text) if layout.has_stamp else None
        fields = _split(_without_stamp(text) if layout.after_stamp else text, layout.delimiter)
        if len(fields) < layout.fields:
            raise BadLineError("the row is cut short")
        if layout.has_stamp and stamp is None:
            raise BadLineError("the row has no readable time")
        values: dict[str, float | None] = {}
        for name, (place, factor, offset) in layout.columns.items():
            value = _number(fields[place])
            values[name] = None if value is None else value * factor + offset
        sample = sample_from(values, layout.axes)
        time_s = timestamps.utc_s(stamp, self._setup) if stamp else values.get("time")
        return sample if time_s is None else sample._replace(logged_at_s=time_s + self._stamp_shift_s)

    def _lay_out(self, row: str, delimiter: str) -> _Layout:
        wanted = self._setup.columns
        titles = [[cell.strip(' "') for cell in _split(title.lstrip("# "), delimiter)] for title in self._titles] + [
            [],
            [],
        ]
        best = max(range(len(titles) - 1), key=lambda index: len(by_heading(titles[index])))
        if any("=" in item for item in wanted):
            first_heading = wanted[0].partition("=")[2].strip().casefold()
            best = next((i for i, title in enumerate(titles) if first_heading in map(str.casefold, title)), best)
        headings, units = titles[best], titles[best + 1]
        has_stamp = bool(timestamps.STAMP.search(row))
        by_place = bool(wanted) and not any("=" in item for item in wanted)
        after_stamp = by_place and "time" not in wanted and bool(_LEADING_STAMP.match(row))
        fields = _split(_without_stamp(row) if after_stamp else row, delimiter)
        if by_place:
            skipped = len(_split(row, delimiter)) - len(fields)
            headings, units = headings[skipped:], units[skipped:]
            first = int(headings[:1] == ["RECORD"])
            places = {name: first + place for name, place in positions(wanted).items()}
        else:
            places = by_heading(headings, wanted)
        if has_stamp:
            places.pop("time", None)
        if not places.keys() & {"u", "speed", "speed3d", "temperature", "humidity", "pressure"}:
            raise AcquisitionError("no heading names a wind or air quantity; list the columns, such as u,v,w,ts")
        if max(places.values()) >= len(fields):
            raise BadLineError(f"the row has only {len(fields)} columns")

        labels = {
            name: " ".join(headings[place : place + 1] + units[place : place + 1]) for name, place in places.items()
        }
        self.chosen_columns = {} if wanted else {name: headings[place] for name, place in places.items()}
        axes = self._setup.axes or ("csat" if re.match(r"u\W?_?x", labels.get("u", "").lower()) else "east-north")
        if "u" in places and not self._setup.axes and (self.chosen_columns or axes == "csat"):
            self.chosen_columns["axes"] = axes
        return _Layout(
            delimiter,
            {name: (place, *conversion(name, labels[name])) for name, place in places.items()},
            # A row that ends with the last column that we read may have been cut inside that column. So require one
            # more field, if the first row has one.
            min(
                max(places.values()) + 2,
                max(index for index, field in enumerate(fields) if field or index in places.values()) + 1,
            ),
            axes,
            has_stamp,
            after_stamp,
        )


def _without_stamp(text: str) -> str:
    stamp = _LEADING_STAMP.match(text)
    return text[stamp.end() :] if stamp else text


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return text.split()
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise BadLineError("the row's quotes are broken") from None


def _delimiter_of_row(text: str) -> str | None:
    """The delimiter that splits the line into fields that are mostly numbers. None for a title or a heading."""
    bare = timestamps.STAMP.sub("0", text)
    for delimiter in _DELIMITERS:
        if delimiter in bare.strip():
            fields = [field for field in _split(bare, delimiter) if field.strip()]
            numbers = [field for field in fields if _is_number(field)]
            # A row of units can be all dashes, which also stand for missing numbers.
            if len(numbers) >= 2 and len(numbers) > len(fields) / 2 and re.search(r"\d", "".join(numbers)):
                return delimiter
    return None


def _is_number(field: str) -> bool:
    try:
        _number(field)
    except BadLineError:
        return False
    return True


def _number(field: str) -> float | None:
    try:
        value = float(field)
    except ValueError:
        text = field.strip().lstrip("'")
        if text.lower() in _MISSING_WORDS:
            return None
        if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        # If both a point and a comma occur, the last one is the decimal separator.
        text = text.replace(",", "") if text.rfind(".") > text.rfind(",") else text.replace(".", "").replace(",", ".")
        try:
            value = float(text)
        except ValueError:
            raise BadLineError(f"{field[:20]!r} is not a number") from None
    return None if value in _MISSING_NUMBERS or not math.isfinite(value) else value


def twin(is_toa5: bool) -> Twin:
    usual = ("u=Ux", "v=Uy", "w=Uz", "ts=Ts") if is_toa5 else ("u", "v", "w", "ts", "temperature", "humidity")

    def encode(now: Moment, setup: Setup) -> bytes:
        columns = [item.split("=") for item in setup.columns or usual if item != "time"]
        is_csat = any(column[0] == "u" and column[-1].lower().startswith("ux") for column in columns)
        values = column_values(now, setup.axes or ("csat" if is_csat else "east-north"))
        stamp = datetime.fromtimestamp(now.time_s + setup.utc_offset_s, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-4]
        lines = [f'"{stamp}",' + ",".join(f"{values.get(column[0], 0):.3f}" for column in columns)]
        if now.number == 0:
            heading = ",".join(["TIMESTAMP", *(column[-1] for column in columns)])
            lines[:0] = ['"TOA5","simulated"', heading, '"TS"', '""'] if is_toa5 else [heading]
        return "".join(f"{line}\r\n" for line in lines).encode()

    return encode


TOA5 = Instrument(partial(TableParser, stamps_end=True), 115200, twin=twin(is_toa5=True))
CSV = Instrument(TableParser, 115200, twin=twin(is_toa5=False))
