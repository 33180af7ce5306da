"""Campbell's sonic anemometers: the CSAT3's binary frames, and the CSAT3B's text lines with a signature (checksum)."""

import math
import re
import struct

from acquisition.instruments.instrument import FIRST_NUMBER, SONIC_AIR, Instrument
from acquisition.instruments.sample import (
    ZERO_CELSIUS_K,
    BadLineError,
    InvalidReadingError,
    Setup,
    WeatherSample,
    sonic_temperature_c,
    vector_wind,
)
from acquisition.instruments.twin import Moment

_PAYLOAD = struct.Struct("<4hH")
_MARKER = b"\x55\xaa"
_MARKED_BYTES = _PAYLOAD.size + len(_MARKER)
_COUNTS_TO_LOCK = 5
_NO_DATA = (0xF03F, 0xF000)
_SPEED_SQUARED_PER_K = 401.856
_CSAT3B = re.compile(rb"((?:[^,]+,){5}\d+),([0-9a-fA-F]{4})")


class Csat3Framer:
    """Splits the CSAT3's byte stream into frames.

    It synchronises on the regular spacing of the markers: the payload may contain the marker's bytes by chance, but not
    at that spacing. The marker is off by default and is switched off again at power-down, so the framer can also
    synchronise on the frame counter.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self._frame_bytes: int | None = None
        self._last_diagnostics = 0
        self._skipping = False

    def feed(self, data: bytes) -> list[bytes | None]:
        return self._frames(self._buffer + data, ending=False)

    def finish(self) -> list[bytes | None]:
        frames = self._frames(self._buffer, ending=True)
        self._buffer, self._frame_bytes, self._skipping = b"", None, False
        return frames

    def _frames(self, buffer: bytes, ending: bool) -> list[bytes | None]:
        frames: list[bytes | None] = []
        at = 0
        while len(buffer) - at >= (self._frame_bytes or (1 if ending else _COUNTS_TO_LOCK * _PAYLOAD.size)):
            if self._frame_bytes is None:
                self._frame_bytes = _lock(buffer[at : at + _COUNTS_TO_LOCK * _PAYLOAD.size])
                if self._frame_bytes is None:
                    frames += [] if self._skipping else [None]
                    at, self._skipping = at + 1, True
                    continue
            elif not self._follows(buffer[at : at + self._frame_bytes]):
                self._frame_bytes = None
                continue
            frames.append(buffer[at : at + _PAYLOAD.size])
            self._last_diagnostics, self._skipping = _PAYLOAD.unpack_from(buffer, at)[-1], False
            at += self._frame_bytes
        self._buffer = buffer[at:]
        return frames

    def _follows(self, frame: bytes) -> bool:
        if len(frame) == _MARKED_BYTES:
            return frame.endswith(_MARKER)
        diagnostics = _PAYLOAD.unpack(frame)[-1]
        return diagnostics in _NO_DATA or (diagnostics - self._last_diagnostics) % 64 == 1


def _lock(window: bytes) -> int | None:
    """The frame length in bytes if a frame begins at the start of the window, else None.

    At the end of a file, the window holds fewer frames than usual.
    """
    ends = range(_PAYLOAD.size, min(len(window), 3 * _MARKED_BYTES) - 1, _MARKED_BYTES)
    if ends and all(window[end : end + 2] == _MARKER for end in ends):
        return _MARKED_BYTES
    counts = window[_PAYLOAD.size - 2 :: _PAYLOAD.size]
    in_step = all((count - counts[0]) % 64 == index for index, count in enumerate(counts))
    return _PAYLOAD.size if in_step and len(window) == _COUNTS_TO_LOCK * _PAYLOAD.size else None


def parse_csat3(frame: bytes) -> WeatherSample:
    *counts, sound_speed, diagnostics = _PAYLOAD.unpack(frame)
    if diagnostics >> 12 or -0x8000 in (*counts, sound_speed):
        raise InvalidReadingError(f"the instrument reports diagnostics {diagnostics:04X}")
    x, y, z = (count * 0.002 / 2 ** (diagnostics >> shift & 3) for count, shift in zip(counts, (10, 8, 6), strict=True))
    return vector_wind("csat", x, y, z, sonic_temperature_c(340 + sound_speed / 1000, _SPEED_SQUARED_PER_K))


def parse_csat3b(line: bytes) -> WeatherSample:
    frame = _CSAT3B.fullmatch(line)
    if frame is None:
        raise BadLineError("not a CSAT3B line")
    if signature(frame[1]) != int(frame[2], 16):
        raise BadLineError("wrong signature")
    try:
        x, y, z, sonic_c, diagnostic, _ = map(float, frame[1].split(b","))
    except ValueError:
        raise BadLineError("a field is not a number") from None
    if diagnostic:
        raise InvalidReadingError(f"the instrument reports diagnostic {diagnostic:g}")
    return vector_wind("csat", x, y, z, sonic_c)


def signature(data: bytes) -> int:
    high = low = 0xAA
    for byte in data:
        high, low = low, ((low << 1 | low >> 7) + high + byte) & 0xFF
    return high << 8 | low


def csat3_twin(now: Moment, _: Setup) -> bytes:
    winds = (*now.in_axes("csat"), now.up_m_s)
    ranges = [sum(abs(wind) < limit for limit in (32.7, 16.3, 8.1)) for wind in winds]
    counts = [round(wind / 0.002 * 2**code) for wind, code in zip(winds, ranges, strict=True)]
    sound_speed = round(1000 * (math.sqrt(401.856 * (now.sonic_temperature_c + ZERO_CELSIUS_K)) - 340))
    diagnostics = ranges[0] << 10 | ranges[1] << 8 | ranges[2] << 6 | now.number % 64
    return struct.pack("<4hH", *counts, sound_speed, diagnostics) + b"\x55\xaa"


def csat3b_twin(now: Moment, _: Setup) -> bytes:
    body = b"%.5f,%.5f,%.5f,%.5f,0,%d" % (*now.in_axes("csat"), now.up_m_s, now.sonic_temperature_c, now.number % 256)
    return b"%b,%04x\r\n" % (body, signature(body))


CSAT3 = Instrument(
    lambda _: parse_csat3, 9600, "csat", framer=Csat3Framer, greeting=b"&", may_give=SONIC_AIR, twin=csat3_twin
)
CSAT3B = Instrument(lambda _: parse_csat3b, 115200, "csat", FIRST_NUMBER, may_give=SONIC_AIR, twin=csat3b_twin)
