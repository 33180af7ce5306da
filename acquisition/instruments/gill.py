"""Gill's ASCII frames: STX, fields each followed by a comma, ETX, and their XOR in hex.

Polar and UV(W) frames are told apart by the signs that U and V always have.
U points to the north mark and V to the west.
"""

import math
import re
from functools import reduce
from operator import xor

from acquisition.instruments.sample import BadLineError, WeatherSample, polar_wind

_M_S_PER_UNIT = {"M": 1.0, "N": 1852 / 3600, "P": 0.44704, "K": 1 / 3.6, "F": 0.00508}
# Some serial servers strip STX and ETX.
_FRAME = re.compile(rb"([A-Z],[ -~]*,)\x03?([0-9A-Fa-f]{2})")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_FAILED_VALUE = re.compile(r"([+-]?9{3,}(\.9+)?)?")
_STATUS = re.compile(r"[0-9A-F]{2}")
_SOUND_SPEED_SQUARED_PER_K = 403


def parse_windmaster(line: bytes) -> WeatherSample:
    # 0A is maximum gain and 0B retries used: both still measure.
    return _parse(line, axes=3, healthy={"00", "0A", "0B"})


def parse_windsonic(line: bytes) -> WeatherSample:
    # 60 is the related WindObserver with its heating on.
    return _parse(line, axes=2, healthy={"00", "60"})


def checksum(body: bytes) -> int:
    return reduce(xor, body)


def _parse(line: bytes, axes: int, healthy: set[str]) -> WeatherSample:
    frame = _FRAME.fullmatch(line.rpartition(b"\x02")[2])
    if frame is None:
        raise BadLineError("not a Gill frame")
    if checksum(frame[1]) != int(frame[2], 16):
        raise BadLineError("wrong checksum")
    fields = frame[1].decode().split(",")[1:-1]
    if len(fields) < axes + 2 or fields[axes] not in _M_S_PER_UNIT:
        raise BadLineError(f"no known unit letter after {axes} wind fields; is the instrument named rightly?")
    wind, unit, rest = fields[:axes], fields[axes], fields[axes + 1 :]
    status = next(filter(_STATUS.fullmatch, rest), None)
    if status is None or status not in healthy:
        raise BadLineError(f"the instrument reports status {status}")
    sample = _wind(wind, _M_S_PER_UNIT[unit])
    return sample._replace(sonic_temperature_c=_sonic_temperature_c(rest[: rest.index(status)]))


def _number(field: str) -> float | None:
    if _FAILED_VALUE.fullmatch(field):
        return None
    if not _NUMBER.fullmatch(field):
        raise BadLineError(f"{field!r} is not a number")
    return float(field)


def _wind(fields: list[str], m_s_per_unit: float) -> WeatherSample:
    first, second = _number(fields[0]), _number(fields[1])
    up = _number(fields[2]) if len(fields) > 2 else None
    is_polar = not fields[1].startswith(("+", "-"))
    if is_polar and second is not None:
        sample = polar_wind(second * m_s_per_unit, first)
    elif first is not None and second is not None:
        sample = WeatherSample(math.hypot(first, second) * m_s_per_unit, -second * m_s_per_unit, first * m_s_per_unit)
    else:
        raise BadLineError("the wind fields are empty")
    return sample if up is None else sample._replace(up_m_s=up * m_s_per_unit)


def _sonic_temperature_c(fields: list[str]) -> float | None:
    """From sound speed, temperature or both. Their size tells them apart."""
    values = [value for value in map(_number, fields) if value is not None]
    if not values:
        return None
    return values[-1] if values[-1] < 200 else values[-1] ** 2 / _SOUND_SPEED_SQUARED_PER_K - 273.15
