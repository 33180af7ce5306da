"""Reads the shots of an earlier campaign from a table, which has either one row or one column per tone."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from daemon.errors import StationError
from daemon.modelling.learning.headings import QUANTITIES, meaning, meanings
from daemon.modelling.learning.spreadsheet import Sheet, day_comes_first, decimal_mark, moment_s, number, read_sheet
from daemon.records import ExcessStatus
from daemon.storage.store.columns import Span
from propagation.site.inputs import INPUTS, WIND_HEIGHT_M, WINDS, Flags, Floats, Shots, stability_index, wind_gain

_AIR_HEAT_CAPACITY_J_M3_K = 1220
_ROUGHNESS_M = 0.1
_YES_NO_WORDS = dict.fromkeys(["true", "yes", "y", "x"], 1.0) | dict.fromkeys(["false", "no", "n"], 0.0)
_NOT_WEATHER = ("time", "date", "channel", "frequency_hz", "excess_db", "status", "below_noise")
_BOUND = re.compile(r"(>=?|≥)\s*")


@dataclass(frozen=True)
class Reading:
    """The options for reading a table. `columns` maps the name of a quantity to the heading of its column."""

    channel: str = "campaign"
    zone: ZoneInfo = field(default_factory=lambda: ZoneInfo("UTC"))
    day_first: bool | None = None
    bearing_deg: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    with_base: bool = False
    wind_height_m: float = WIND_HEIGHT_M


@dataclass(frozen=True)
class Campaign:
    """`tones` is keyed by channel and frequency. `notes` are remarks for the user on how the table was read."""

    tones: dict[tuple[str, float], Shots]
    notes: list[str]


def read_campaign(path: Path, reading: Reading, span: Span) -> Campaign:
    def is_heading(cells: Sequence[str]) -> bool:
        found = meanings(cells, reading.columns)
        has_loss = "excess_db" in found or any(isinstance(each, float) for each in found)
        return has_loss and ("time" in found or "date" in found)

    sheet = read_sheet(path, is_heading)
    if sheet is None:
        raise StationError(
            f"{path}: no line has the headings time and excess_db, or time and frequencies such as 500 Hz. "
            "Name other headings with --column, as in --column time=Zeit"
        )
    return _Table(path, sheet, reading).campaign(span)


class _Table:
    def __init__(self, path: Path, sheet: Sheet, reading: Reading) -> None:
        self._path, self._reading, self._notes = path, reading, []
        headings, rows, self._lines = sheet.headings, sheet.rows, sheet.lines
        found = meanings(headings, reading.columns)
        for heading in reading.columns.values():
            if heading.casefold() not in map(str.casefold, headings):
                raise StationError(f"--column: {path} has no heading {heading!r}")
        if rows and not any(re.search(r"\d\d", cell) for cell in rows[0]):  # a row of units
            units, rows, self._lines = rows[0], rows[1:], self._lines[1:]
            named = set(map(meaning, reading.columns))
            found = [
                each if each in named or each in _NOT_WEATHER or meaning(f"{heading} {unit}") else None
                for each, heading, unit in zip(found, headings, units, strict=True)
            ]
        if not rows:
            raise StationError(f"{path} has headings, but no shots")
        self._headings: dict[str | float, str] = {}
        self._cells: dict[str | float, list[str]] = {}
        ignored = []
        for place, (name, heading) in enumerate(zip(found, headings, strict=True)):
            if name is None or (name == "base_db" and not reading.with_base):
                ignored += [heading] if heading else []
            elif name in self._cells:
                raise StationError(f"{path}: both {self._headings[name]!r} and {heading!r} would be {name}; keep one")
            else:
                self._headings[name], self._cells[name] = heading, [row[place] for row in rows]
        if ignored:
            self._notes.append(f"columns that were not used: {', '.join(ignored)}. Use --column to say what one holds")
        if sheet.guessed and (names := {name for name in self._cells.get("channel", []) if not name.isascii()}):
            self._notes.append(f"it was read as Windows-1252; if {min(names)!r} is wrong, save it as UTF-8")
        numeric = {name: cells[:2000] for name, cells in self._cells.items() if name not in ("time", "date", "channel")}
        usual = decimal_mark(cell for cells in numeric.values() for cell in cells)
        self._marks = {name: decimal_mark(cells) or usual for name, cells in numeric.items()}

    def campaign(self, span: Span) -> Campaign:
        time_s, inputs = self._times_s(), self._inputs()
        within = (span.start_s <= time_s) & (time_s < span.end_s)
        tones, blanks = {}, 0
        for channel, frequency_hz, rows, excess_db, below_noise in self._tones(time_s):
            blanks += int((within[rows] & np.isnan(excess_db[rows])).sum())
            rows = rows[within[rows] & np.isfinite(excess_db[rows])]
            shots = Shots(time_s, excess_db, below_noise, inputs)
            tones[channel, frequency_hz] = shots.take(rows[np.argsort(time_s[rows], kind="stable")])
        if not any(shots.below_noise.any() for shots in tones.values()):
            self._notes.append(
                "no shot is marked as below the noise. If such shots were left out, the model will predict too little "
                "loss; give each as a bound, such as >45"
            )
        if blanks:
            self._notes.append(f"{blanks} tones without a value, or marked as faulty, were left out")
        return Campaign(dict(sorted(tones.items())), self._notes)

    def _tones(self, time_s: Floats) -> Iterator[tuple[str, float, np.typing.NDArray[np.intp], Floats, Flags]]:
        count = len(time_s)
        status = self._parsed("status", _status) if "status" in self._cells else np.zeros(count)
        if "below_noise" in self._cells:
            status += np.nan_to_num(self._parsed("below_noise", self._yes_or_no))
        wide = [name for name in self._cells if isinstance(name, float)]
        if "excess_db" in self._cells and "frequency_hz" not in self._cells:
            raise StationError(f"{self._path}: excess_db needs a column frequency_hz; name it with --column")
        channels = [name or self._reading.channel for name in self._cells.get("channel", [""] * count)]
        for column in ["excess_db"] if "excess_db" in self._cells else wide:
            excess_db = self._parsed(column, partial(self._number, "excess_db", column)) + 0 * status
            bounded = np.array([bool(_BOUND.match(cell)) for cell in self._cells[column]]) | (status > 0)
            frequencies_hz = [column] * count if isinstance(column, float) else self._frequencies_hz()
            groups: dict[tuple[str, float], dict[float, int]] = defaultdict(dict)
            for row, key in enumerate(zip(channels, frequencies_hz, strict=True)):
                other = groups[key].setdefault(time_s[row], row)
                # The hour that is repeated when daylight saving time ends has ambiguous times. Its first value is kept.
                if (
                    other != row
                    and self._cells[column][other] != self._cells[column][row]
                    and not self._is_in_repeated_hour(time_s[row])
                ):
                    raise StationError(
                        f"{self._path}: lines {self._lines[other]} and {self._lines[row]} give two values for one "
                        "time, frequency and microphone. Is a column for the channel or the time of day missing, or "
                        "--time-zone?"
                    )
            for (channel, frequency_hz), rows in groups.items():
                yield channel, frequency_hz, np.array(list(rows.values())), excess_db, bounded

    def _is_in_repeated_hour(self, time_s: float) -> bool:
        return datetime.fromtimestamp(time_s + 3600, self._reading.zone).fold == 1

    def _frequencies_hz(self) -> list[float]:
        def frequency_hz(cell: str) -> float:
            named = meaning(cell) if cell[-1:].isalpha() else self._number("frequency_hz", "frequency_hz", cell)
            if not isinstance(named, float) or math.isnan(named):
                raise ValueError(f"expected a frequency, not {cell[:30]!r}")
            return named

        return list(self._parsed("frequency_hz", frequency_hz).tolist())

    def _times_s(self) -> Floats:
        parts = [name for name in ("date", "time") if name in self._cells]
        cells = self._cells[parts[0]] = [
            " ".join(filter(None, row)) for row in zip(*(self._cells[name] for name in parts), strict=True)
        ]
        day_first = day_comes_first(cells) if self._reading.day_first is None else self._reading.day_first
        return self._parsed(parts[0], lambda cell: moment_s(cell, self._reading.zone, day_first))

    def _inputs(self) -> dict[str, Floats]:
        readers: dict[str, Callable[[str], float]] = {"pasquill_class": self._stability, "winter": self._yes_or_no}
        found = {
            name: self._parsed(name, readers.get(name) or partial(self._number, name, name))
            for name in self._cells
            if isinstance(name, str) and name not in _NOT_WEATHER
        }
        if "pasquill_class" in found:
            found["stability_index"] = found["pasquill_class"]
        if "heat_flux_w_m2" in found:
            found.setdefault("kinematic_heat_flux_k_m_s", found["heat_flux_w_m2"] / _AIR_HEAT_CAPACITY_J_M3_K)
        if "wind_direction_deg" in found and "wind_along_path_m_s" not in found:
            if self._reading.bearing_deg is None or "wind_speed_m_s" not in found:
                raise StationError(
                    f"{self._path}: the wind's direction needs its speed, and --bearing (the direction of the sound)"
                )
            against = np.cos(np.radians(found["wind_direction_deg"] - self._reading.bearing_deg))
            # A calm has no direction.
            found["wind_along_path_m_s"] = np.where(found["wind_speed_m_s"] == 0, 0, -found["wind_speed_m_s"] * against)
        for name in found.keys() & WINDS:
            found[name] = found[name] * wind_gain(self._reading.wind_height_m, _ROUGHNESS_M)
        if self._reading.with_base and ("base_db" not in found or "frequency_hz" not in self._cells):
            raise StationError(f"--base: {self._path} needs a row for each tone, with the prediction in base_db")
        return {name: values for name, values in found.items() if name in INPUTS}

    def _parsed(self, name: str | float, read: Callable[[str], float]) -> Floats:
        read, values = cache(read), []
        for line, cell in zip(self._lines, self._cells[name], strict=True):
            try:
                values.append(read(cell))
            except ValueError as error:
                raise StationError(f"{self._path}, line {line}, {self._headings[name]}: {error}") from None
        return np.array(values, dtype=float)

    def _number(self, name: str, column: str | float, cell: str) -> float:
        bound = _BOUND.match(cell) if name == "excess_db" else None
        text = cell[bound.end() if bound else 0 :].removesuffix("%" if name.endswith("_pct") else "")
        value, quantity = (
            number(text.removesuffix("dB" if name.endswith("_db") else ""), self._marks[column]),
            QUANTITIES[name],
        )
        if value < quantity.lowest or value > quantity.highest:
            raise ValueError(f"expected {name} from {quantity.lowest:g} to {quantity.highest:g}, not {cell[:30]}")
        return value

    def _yes_or_no(self, cell: str) -> float:
        """1 for yes, 0 for no, NaN if missing. Any number but 0, such as a snow depth, means yes."""
        return float(
            np.sign(
                abs(
                    _YES_NO_WORDS[word]
                    if (word := cell.casefold()) in _YES_NO_WORDS
                    else number(cell, "," if "," in cell else ".")
                )
            )
        )

    def _stability(self, cell: str) -> float:
        if re.fullmatch(r"[A-G]([-–/]?[A-G])?", cell.upper()):
            return stability_index("-".join(re.findall("[A-G]", cell.upper())))
        with suppress(ValueError):
            if math.isnan(index := number(cell, "," if "," in cell else ".")) or 1 <= index <= 7:
                return index
        raise ValueError(f"expected a class from A to G or 1 to 7, not {cell[:30]!r}")


def _status(cell: str) -> float:
    """0 if measured, 1 if below the noise, and NaN if the tone must not be used for training."""
    word = re.sub(r"[\s-]+", "_", cell.casefold()) or "measured"
    word = {"ok": "measured", "valid": "measured", "censored": "below_noise"}.get(word, word)
    if word not in get_args(ExcessStatus):
        raise ValueError(f"expected {', '.join(get_args(ExcessStatus))} or nothing, not {cell[:30]!r}")
    return {"measured": 0.0, "below_noise": 1.0}.get(word, math.nan)
