"""Parses the time stamps in logged lines, in the common date formats."""

import re
from datetime import UTC, datetime
from functools import lru_cache

from dateutil import parser

from acquisition.errors import AcquisitionError
from acquisition.instruments.sample import BadLineError, Setup

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|\d\d?\.?[ -][A-Za-z]{3,9}\.?[ -](?:\d{4}|\d\d)|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
)
# A comma begins a fraction only where it cannot be the separator of the fields.
_TIME = (
    r'(\d\d?):(\d\d)(?::(\d\d)(?:(?:[.:]|,(?=\d+[";\tZ]))(\d+))?|(?!:\d))'
    r"(?:\s?([AaPp])[Mm])?(?:Z|([+-]\d\d):?(\d\d)(?![\d.]))?"
)
STAMP = re.compile(rf'(?<![\d.])({_DATE})"?[T ,;\t_]\s?"?{_TIME}')
_NUMERIC_DATE = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d+")


def utc_s(stamp: re.Match[str], setup: Setup) -> float:
    date, hours, minutes, seconds, fraction, half, offset_hours, offset_minutes = stamp.groups()
    hour = int(hours) if half is None else int(hours) % 12 + 12 * (half in "Pp")
    if hour > 24 or int(minutes) > 59 or int(seconds or 0) > 60:
        raise BadLineError(f"{stamp[0]} is not a time")
    offset_s = 0 if stamp[0].endswith("Z") else setup.utc_offset_s
    if offset_hours:
        offset_s = 3600 * int(offset_hours) + 60 * int(offset_hours[0] + offset_minutes)
    time_of_day_s = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    return _midnight_s(date, setup.day_first) + time_of_day_s - offset_s


@lru_cache(maxsize=16)
def _midnight_s(date: str, day_first: bool | None) -> float:
    parts = _NUMERIC_DATE.fullmatch(date)
    if parts and day_first is None and int(parts[1]) != int(parts[2]) and max(int(parts[1]), int(parts[2])) <= 12:
        raise AcquisitionError(f"the date {date} can be read in two ways; say whether the day or the month comes first")
    year_first = date[:4].isdigit()
    try:
        day = parser.parse(date, yearfirst=year_first, dayfirst=not year_first and day_first is not False)
    except (ValueError, OverflowError):
        raise BadLineError(f"{date} is not a date") from None
    return datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()
