"""Metek's lines, `M:x =    -5 y =    10 z =    -5 t =  2215`, in cm/s and 0.01 °C.

The USA-1 and the uSonic-3 send the same lines but have different axes.
"""

import re

from acquisition.instruments.instrument import SONIC_AIR, Instrument
from acquisition.instruments.sample import BadLineError, Setup, WeatherSample, vector_wind
from acquisition.instruments.twin import Moment, Twin

# M: heater off, H: on, D: faulty. There is no checksum, so each value must be exactly six characters wide.
_VALUE = rb" ?=([ +\-\d]{5}\d)"
_WIND = re.compile(rb"[MHD]:x%b y%b z%b t%b *" % ((_VALUE,) * 4))
_OTHER = re.compile(rb"[MHD]:[ae]\d.*|[CRT]:.*")  # analogue inputs, commands, replies and the time
_CLASS_A = re.compile(rb"(?:.*;)?\w+" + rb"; *(-?\d+\.\d+)" * 8 + rb" *")


def parse_usa1(line: bytes) -> WeatherSample | None:
    return _parse(line, "metek-usa1")


def parse_usonic3(line: bytes) -> WeatherSample | None:
    # The Class A MP sends status;x;y;z;T;vel;dir;vels;dirs. The status is ignored, because no description of it was
    # available.
    if line.count(b";") in (8, 9) and (fields := _CLASS_A.fullmatch(line)):
        return vector_wind("east-north", *map(float, fields.groups()[:4]))
    return _parse(line, "east-north")


def _parse(line: bytes, axes: str) -> WeatherSample | None:
    if fields := _WIND.fullmatch(line):
        try:
            return vector_wind(axes, *(int(field) / 100 for field in fields.groups()))
        except ValueError:
            raise BadLineError("a damaged number") from None
    if _OTHER.fullmatch(line):
        return None
    raise BadLineError("the instrument reports an error" if line.startswith(b"E:") else "not a whole Metek line")


def twin(axes: str) -> Twin:
    def encode(now: Moment, _: Setup) -> bytes:
        values = (*now.in_axes(axes), now.up_m_s, now.sonic_temperature_c)
        return b"M:x =%6d y =%6d z =%6d t =%6d\r\n" % tuple(round(100 * value) for value in values)

    return encode


USA1 = Instrument(lambda _: parse_usa1, 9600, "metek-usa1", rb"\b[A-Z]:", may_give=SONIC_AIR, twin=twin("metek-usa1"))
USONIC3 = Instrument(lambda _: parse_usonic3, 9600, start=rb"\b[A-Z]:", may_give=SONIC_AIR, twin=twin("east-north"))
