"""Gill's ASCII frames: STX, fields each followed by a comma, ETX, and their XOR in hex.

U and V always have a + or − sign, which distinguishes UV(W) frames from polar frames.
"""

import re
from functools import reduce
from operator import xor

from acquisition.instruments.instrument import SONIC_AIR, Instrument
from acquisition.instruments.sample import (
    M_S_PER_KNOT,
    M_S_PER_MPH,
    ZERO_CELSIUS_K,
    BadLineError,
    InvalidReadingError,
    Parser,
    Setup,
    WeatherSample,
    polar_wind,
    sonic_temperature_c,
    vector_wind,
)
from acquisition.instruments.twin import Moment

_M_S_PER_UNIT = {"M": 1.0, "N": M_S_PER_KNOT, "P": M_S_PER_MPH, "K": 1 / 3.6, "F": 0.00508}
# Some serial servers strip STX and ETX.
_FRAME = re.compile(rb"((?:[A-Z]|\d\d),[ -~]*,)\x03?([0-9A-Fa-f]{2})?")
_NUMBER = re.compile(r"[+-]?(?:(9{3,}(?:\.9+)?)|\d+(?:\.\d+)?)")  # Nines stand for a failed value.
_STATUS = re.compile(r"[0-9A-F]{2}")
_R3_FAULTS = 0b10111  # the three pairs of transducers, and memory
_R3_AXIS_FROM_SPAR_DEG = -30


def checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


def windmaster(setup: Setup) -> Parser:
    # Status 0A means maximum gain and 0B means that retries were used. The reading is valid with both.
    return lambda line: _parse(_fields(line, setup), axes=3, healthy={"00", "0A", "0B"})


def windsonic(setup: Setup) -> Parser:
    # The related WindObserver also gives valid readings with status 50 (marginal gain), 51 (its average is not yet
    # complete), 60 (heating on), and 62, 63 and 65 (heater faults). From Gill's manuals 1390-PS-0039 and 1390-PS-0009.
    return lambda line: _parse(_fields(line, setup), axes=2, healthy={"00", "50", "51", "60", "62", "63", "65"})


def corrected_w(up_m_s: float) -> float:
    """WindMaster firmware from 2329 up to 2329-700 reads the vertical wind too low."""
    return up_m_s * (1.166 if up_m_s > 0 else 1.289)


class R3Parser:
    """The R3 and HS send one of their status registers with each frame.

    Register 1 gives the alignment of the axes, and register 2 the unit of the field after the wind.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._turn_deg = 0
        self._fourth_field: str | None = None

    def __call__(self, line: bytes) -> WeatherSample:
        fields = _fields(line, self._setup)
        if len(fields) < 5 or not (fields[0].isdigit() and _STATUS.fullmatch(fields[1])):
            raise BadLineError("no status address and data; is the instrument named rightly?")
        address, status = int(fields[0]), int(fields[1], 16)
        if address == 0 and status & _R3_FAULTS:
            raise InvalidReadingError(f"the instrument reports fault {fields[1]}")
        if address == 1:
            self._turn_deg = 0 if status & 0x10 else _R3_AXIS_FROM_SPAR_DEG
        elif address == 2:
            self._fourth_field = ("off", "m/s", "K", "C")[status >> 4 & 3]
        value = _number(fields[5]) if len(fields) > 5 else None
        return _wind(fields[2:5], 1.0, None if value is None else self._temperature_c(value)).turned(self._turn_deg)

    def _temperature_c(self, value: float) -> float | None:
        unit = self._fourth_field or ("C" if value < 100 else "K" if value < 315 else "m/s")
        return {"m/s": sonic_temperature_c(value), "K": value - ZERO_CELSIUS_K, "C": value}.get(unit)


def _fields(line: bytes, setup: Setup) -> list[str]:
    frame = _FRAME.fullmatch(line.rpartition(b"\x02")[2])
    if frame is None:
        raise BadLineError("not a Gill frame")
    if frame[2] is None:
        if not (setup.checksums_cut and b"\x02" in line and line.endswith(b"\x03")):
            raise BadLineError("no checksum")
    elif checksum(frame[1]) != int(frame[2], 16):
        raise BadLineError("wrong checksum")
    return frame[1].decode().split(",")[:-1]


def _parse(fields: list[str], axes: int, healthy: set[str]) -> WeatherSample:
    if len(fields) < axes + 3 or fields[axes + 1] not in _M_S_PER_UNIT:
        raise BadLineError(f"no known unit letter after {axes} wind fields; is the instrument named rightly?")
    wind, unit, rest = fields[1 : axes + 1], fields[axes + 1], fields[axes + 2 :]
    status = next(filter(_STATUS.fullmatch, rest), None)
    if status is None or status not in healthy:
        raise InvalidReadingError(f"the instrument reports status {status}")
    # Sound speed, temperature or both may come before the status. They are distinguished by their size.
    values = [value for value in map(_number, rest[: rest.index(status)]) if value is not None]
    sonic_c = None if not values else values[-1] if values[-1] < 200 else sonic_temperature_c(values[-1])
    return _wind(wind, _M_S_PER_UNIT[unit], sonic_c)


def _number(field: str) -> float | None:
    number = _NUMBER.fullmatch(field)
    if number is None and field:
        raise BadLineError(f"{field!r} is not a number")
    return None if number is None or number[1] else float(field)


def _wind(fields: list[str], m_s_per_unit: float, sonic_c: float | None) -> WeatherSample:
    first, second = _number(fields[0]), _number(fields[1])
    up = _number(fields[2]) if len(fields) > 2 else None
    up_m_s = None if up is None else up * m_s_per_unit
    if second is not None and not fields[1].startswith(("+", "-")):
        return polar_wind(second * m_s_per_unit, first)._replace(up_m_s=up_m_s, sonic_temperature_c=sonic_c)
    if first is None or second is None:
        raise BadLineError("the wind fields are empty")
    return vector_wind("gill", first * m_s_per_unit, second * m_s_per_unit, up_m_s, sonic_c)


def windmaster_twin(now: Moment, setup: Setup) -> bytes:
    up = now.up_m_s**2 / corrected_w(now.up_m_s) if setup.w_correction and now.up_m_s else now.up_m_s
    return _frame(f"Q,{now.north_m_s:+07.2f},{-now.east_m_s:+07.2f},{up:+07.2f},M,{now.sonic_temperature_c:+07.2f},00")


def r3_twin(now: Moment, _: Setup) -> bytes:
    address = now.number % 10 + 1
    status = {1: 0x10, 2: 0x20}.get(address, 0)  # spar alignment; the temperature in kelvin
    wind = f"{now.north_m_s:+06.2f},{-now.east_m_s:+06.2f},{now.up_m_s:+06.2f}"
    return _frame(f"{address:02d},{status:02X},{wind},{now.sonic_temperature_c + ZERO_CELSIUS_K:.2f}")


def windsonic_twin(now: Moment, _: Setup) -> bytes:
    return _frame(f"Q,{round(now.direction_deg) % 360:03d},{now.speed_m_s:06.2f},M,00")


def _frame(fields: str) -> bytes:
    body = f"{fields},".encode()
    return b"\x02%b\x03%02X\r\n" % (body, checksum(body))


_START = rb"\x02|\b[A-Z],(?=[-+\d,])"
WINDMASTER = Instrument(windmaster, 19200, "gill", _START, poll=b"?Q", may_give=SONIC_AIR, twin=windmaster_twin)
R3 = Instrument(R3Parser, 19200, "gill", rb"\x02|\b\d\d,\w\w,[-+]", may_give=SONIC_AIR, twin=r3_twin)
WINDSONIC = Instrument(windsonic, 9600, "gill", _START, poll=b"?Q", may_give=(), twin=windsonic_twin)
