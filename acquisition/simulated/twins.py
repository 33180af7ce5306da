"""What each instrument would send for one moment of weather."""

import math
import struct
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from acquisition.instruments import campbell, gill, vaisala
from acquisition.instruments.sample import ZERO_CELSIUS_K, Setup


class Moment(NamedTuple):
    """East and north are from the instrument's north mark."""

    number: int
    time_s: float
    east_m_s: float
    north_m_s: float
    up_m_s: float
    sonic_temperature_c: float
    temperature_c: float
    relative_humidity_pct: float
    pressure_hpa: float

    @property
    def speed_m_s(self) -> float:
        return math.hypot(self.east_m_s, self.north_m_s)

    @property
    def direction_deg(self) -> float:
        return math.degrees(math.atan2(-self.east_m_s, -self.north_m_s)) % 360

    def in_axes(self, axes: str) -> tuple[float, float]:
        east, north = self.east_m_s, self.north_m_s
        own = {"gill": (north, -east), "metek-usa1": (north, east), "young": (-east, -north), "csat": (-north, east)}
        return own.get(axes, (east, north))


def _gill_frame(fields: str) -> bytes:
    body = f"{fields},".encode()
    return b"\x02%b\x03%02X\r\n" % (body, gill.checksum(body))


def _windmaster(now: Moment, setup: Setup) -> bytes:
    up = now.up_m_s**2 / gill.corrected_w(now.up_m_s) if setup.w_correction and now.up_m_s else now.up_m_s
    return _gill_frame(
        f"Q,{now.north_m_s:+07.2f},{-now.east_m_s:+07.2f},{up:+07.2f},M,{now.sonic_temperature_c:+07.2f},00"
    )


def _r3(now: Moment, _: Setup) -> bytes:
    address = now.number % 10 + 1
    status = {1: 0x10, 2: 0x20}.get(address, 0)  # spar alignment; the temperature in kelvin
    wind = f"{now.north_m_s:+06.2f},{-now.east_m_s:+06.2f},{now.up_m_s:+06.2f}"
    return _gill_frame(f"{address:02d},{status:02X},{wind},{now.sonic_temperature_c + ZERO_CELSIUS_K:.2f}")


def _windsonic(now: Moment, _: Setup) -> bytes:
    return _gill_frame(f"Q,{round(now.direction_deg) % 360:03d},{now.speed_m_s:06.2f},M,00")


def _metek(axes: str) -> Callable[[Moment, Setup], bytes]:
    def encode(now: Moment, _: Setup) -> bytes:
        values = (*now.in_axes(axes), now.up_m_s, now.sonic_temperature_c)
        return b"M:x =%6d y =%6d z =%6d t =%6d\r\n" % tuple(round(100 * value) for value in values)

    return encode


def _quantities(now: Moment, axes: str) -> dict[str, float]:
    u, v = now.in_axes(axes)
    return {
        "u": u,
        "v": v,
        "w": now.up_m_s,
        "ts": now.sonic_temperature_c,
        "c": math.sqrt(403 * (now.sonic_temperature_c + ZERO_CELSIUS_K)),
        "speed": now.speed_m_s,
        "direction": now.direction_deg,
        "speed3d": math.hypot(now.speed_m_s, now.up_m_s),
        "elevation": math.degrees(math.atan2(now.up_m_s, now.speed_m_s)),
        "temperature": now.temperature_c,
        "humidity": now.relative_humidity_pct,
        "pressure": now.pressure_hpa,
    }


def _young(now: Moment, setup: Setup) -> bytes:
    values, columns = _quantities(now, "young"), setup.columns or ("speed3d", "direction", "elevation", "c", "ts")
    return " ".join(f"{values.get(name, 0):6.2f}" for name in columns).encode() + b"\r"


def _csat3(now: Moment, _: Setup) -> bytes:
    winds = (*now.in_axes("csat"), now.up_m_s)
    ranges = [sum(abs(wind) < limit for limit in (32.7, 16.3, 8.1)) for wind in winds]
    counts = [round(wind / 0.002 * 2**code) for wind, code in zip(winds, ranges, strict=True)]
    sound_speed = round(1000 * (math.sqrt(401.856 * (now.sonic_temperature_c + ZERO_CELSIUS_K)) - 340))
    diagnostics = ranges[0] << 10 | ranges[1] << 8 | ranges[2] << 6 | now.number % 64
    return struct.pack("<4hH", *counts, sound_speed, diagnostics) + b"\x55\xaa"


def _csat3b(now: Moment, _: Setup) -> bytes:
    body = b"%.5f,%.5f,%.5f,%.5f,0,%d" % (*now.in_axes("csat"), now.up_m_s, now.sonic_temperature_c, now.number % 256)
    return b"%b,%04x\r\n" % (body, campbell.signature(body))


def _wxt(now: Moment, _: Setup) -> bytes:
    message = (
        f"0r0,Dm={round(now.direction_deg) % 360:03d}D,Sm={now.speed_m_s:.1f}M,Ta={now.temperature_c:.1f}C,"
        f"Ua={now.relative_humidity_pct:.1f}P,Pa={now.pressure_hpa:.1f}H,Ri=0.0M"
    ).encode()
    return message + vaisala.crc(message) + b"\r\n"


def _nmea(now: Moment, _: Setup) -> bytes:
    sentences = (
        f"WIMWV,{now.direction_deg:.1f},R,{3.6 * now.speed_m_s:.1f},K,A",
        f"WIXDR,C,{now.temperature_c:.1f},C,0,H,{now.relative_humidity_pct:.1f},P,0,P,{now.pressure_hpa:.1f},H,0",
    )
    return b"".join(b"$%b*%02X\r\n" % (each.encode(), gill.checksum(each.encode())) for each in sentences)


def _table(is_toa5: bool) -> Callable[[Moment, Setup], bytes]:
    usual = ("u=Ux", "v=Uy", "w=Uz", "ts=Ts") if is_toa5 else ("u", "v", "w", "ts", "temperature", "humidity")

    def encode(now: Moment, setup: Setup) -> bytes:
        columns = [item.split("=") for item in setup.columns or usual if item != "time"]
        is_csat = any(column[0] == "u" and column[-1].lower().startswith("ux") for column in columns)
        values = _quantities(now, setup.axes or ("csat" if is_csat else "east-north"))
        stamp = datetime.fromtimestamp(now.time_s + setup.utc_offset_s, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-4]
        lines = [f'"{stamp}",' + ",".join(f"{values.get(column[0], 0):.3f}" for column in columns)]
        if now.number == 0:
            heading = ",".join(["TIMESTAMP", *(column[-1] for column in columns)])
            lines[:0] = ['"TOA5","simulated"', heading, '"TS"', '""'] if is_toa5 else [heading]
        return "".join(f"{line}\r\n" for line in lines).encode()

    return encode


TWINS: dict[str, Callable[[Moment, Setup], bytes]] = {
    "gill-windmaster": _windmaster,
    "gill-r3": _r3,
    "gill-windsonic": _windsonic,
    "metek-usa1": _metek("metek-usa1"),
    "metek-usonic3": _metek("east-north"),
    "young-81000": _young,
    "csat3": _csat3,
    "csat3b": _csat3b,
    "vaisala-wxt": _wxt,
    "nmea": _nmea,
    "toa5": _table(is_toa5=True),
    "csv": _table(is_toa5=False),
}
