"""Metek's lines, `M:x =    -5 y =    10 z =    -5 t =  2215`, in cm/s and 0.01 °C.

The USA-1 and the uSonic-3 send the same lines but have different axes.
"""

import re

from acquisition.instruments.sample import BadLineError, WeatherSample, vector_wind

# M: heater off, H: on, D: faulty. There is no checksum, so each value must fill its six places.
_VALUE = rb" ?=([ +\-\d]{5}\d)"
_WIND = re.compile(rb"[MHD]:x%b y%b z%b t%b *" % ((_VALUE,) * 4))
_OTHER = re.compile(rb"[MHD]:[ae]\d.*|[CRT]:.*")  # analogue inputs, commands, replies and the time
_CLASS_A = re.compile(rb"(?:.*;)?\w+" + rb"; *(-?\d+\.\d+)" * 8 + rb" *")


def parse_usa1(line: bytes) -> WeatherSample | None:
    return _parse(line, "metek-usa1")


def parse_usonic3(line: bytes) -> WeatherSample | None:
    # The Class A MP sends status;x;y;z;T;vel;dir;vels;dirs. No account of its status was at hand.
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
