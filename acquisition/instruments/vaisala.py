"""Vaisala WXT520 and WXT530 ASCII messages, such as `0R2,Ta=22.7C,Ua=55.5P,Pa=1004.7H`.

Users select the fields, so they are read by key. `#` in place of the unit marks a field as invalid.
"""

import re

from acquisition.instruments.instrument import Instrument
from acquisition.instruments.sample import (
    M_S_PER_KNOT,
    M_S_PER_MPH,
    BadLineError,
    InvalidReadingError,
    Setup,
    WeatherSample,
    polar_wind,
)
from acquisition.instruments.twin import Moment

_MESSAGE = re.compile(rb"[0-9A-Za-z]([Rr]\d|TX|tX),[ -\x7f]*")
_VALUE = re.compile(r"(-?\d+(?:\.\d+)?)(.)")
HPA_PER_UNIT = {"H": 1.0, "P": 0.01, "B": 1000.0, "M": 1.333224, "I": 33.86389}
# For each key and unit letter: the factor and offset to our unit.
_UNITS = {
    "Dm": {"D": (1.0, 0.0)},
    "Sm": {"M": (1.0, 0.0), "K": (1 / 3.6, 0.0), "N": (M_S_PER_KNOT, 0.0), "S": (M_S_PER_MPH, 0.0)},
    "Ta": {"C": (1.0, 0.0), "F": (5 / 9, -160 / 9)},
    "Ua": {"P": (1.0, 0.0)},
    "Pa": {letter: (factor, 0.0) for letter, factor in HPA_PER_UNIT.items()},
    "Ri": {"M": (1.0, 0.0), "I": (25.4, 0.0)},
    "Rc": {"M": (1.0, 0.0), "I": (25.4, 0.0)},
}


def parse_wxt(line: bytes) -> WeatherSample | None:
    """None for a valid message that holds no weather data, such as the supply voltages."""
    if not _MESSAGE.fullmatch(line):
        raise BadLineError("not a WXT message")
    if line[1:2].islower():
        line, received = line[:-3], line[-3:]
        if crc(line) != received:
            raise BadLineError("wrong CRC")
    if line[2:3] == b"X":
        return None
    items = [item.partition("=") for item in line.decode().split(",")[1:]]
    fields = {key: text for key, _, text in items}
    if len(fields) < len(items) or any(len(key) != 2 or not text or "=" in text for key, _, text in items):
        raise BadLineError("a field is cut short or repeated")

    values = {key: _convert(key, fields[key]) for key in _UNITS.keys() & fields}
    if not values:
        return None
    if all(value is None for value in values.values()):
        raise InvalidReadingError("the instrument marks its fields as invalid")
    return polar_wind(values.get("Sm"), values.get("Dm"))._replace(
        temperature_c=values.get("Ta"),
        relative_humidity_pct=values.get("Ua"),
        pressure_hpa=values.get("Pa"),
        rain_mm_h=values.get("Ri"),
        rain_total_mm=values.get("Rc"),
    )


def _shifted_by_a_byte(register: int) -> int:
    for _ in range(8):
        register = register >> 1 ^ 0xA001 * (register & 1)
    return register


_CRC_TABLE = [_shifted_by_a_byte(byte) for byte in range(256)]


def crc(message: bytes) -> bytes:
    """CRC-16 with the reflected polynomial 0xA001, as three printable characters."""
    register = 0
    for byte in message:
        register = register >> 8 ^ _CRC_TABLE[(register ^ byte) & 0xFF]
    return bytes(0x40 | register >> shift & 0x3F for shift in (12, 6, 0))


def _convert(key: str, text: str) -> float | None:
    value = _VALUE.fullmatch(text)
    if value and value[2] == "#":
        return None
    if value is None or value[2] not in _UNITS[key]:
        raise BadLineError(f"{key}={text} is not a number with a known unit")
    factor, offset = _UNITS[key][value[2]]
    return float(value[1]) * factor + offset


def twin(now: Moment, _: Setup) -> bytes:
    message = (
        f"0r0,Dm={round(now.direction_deg) % 360:03d}D,Sm={now.speed_m_s:.1f}M,Ta={now.temperature_c:.1f}C,"
        f"Ua={now.relative_humidity_pct:.1f}P,Pa={now.pressure_hpa:.1f}H,Ri=0.0M"
    ).encode()
    return message + crc(message) + b"\r\n"


WXT = Instrument(
    lambda _: parse_wxt, 19200, start=rb"\b\w([Rr]\d|[Tt]X),", poll=b"0R\r\n", twin=twin, simulated_rate_hz=0.1
)
