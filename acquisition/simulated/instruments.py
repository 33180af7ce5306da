"""Serial ports that send what real instruments would send in the simulated weather."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from acquisition.clock import Clock
from acquisition.instruments import gill, vaisala
from acquisition.ports.port import Chunk
from acquisition.simulated.atmosphere import Atmosphere, TrueWeather
from acquisition.simulated.faults import FaultKind, Faults

_TURBULENCE_INTENSITY = 0.15


class Gust(NamedTuple):
    """The wind of one moment; the direction is from the instrument's north mark."""

    speed_m_s: float
    direction_deg: float
    up_m_s: float


def _gill_frame(fields: str) -> bytes:
    body = f"Q,{fields},00,".encode()
    return b"\x02%b\x03%02X\r\n" % (body, gill.checksum(body))


def _windmaster(gust: Gust, weather: TrueWeather) -> bytes:
    # Wind from the north mark is negative U; wind from the east is positive V.
    u = -gust.speed_m_s * math.cos(math.radians(gust.direction_deg))
    v = gust.speed_m_s * math.sin(math.radians(gust.direction_deg))
    return _gill_frame(f"{u:+07.2f},{v:+07.2f},{gust.up_m_s:+07.2f},M,{weather.temperature_c + 1:+07.2f}")


def _windsonic(gust: Gust, _: TrueWeather) -> bytes:
    return _gill_frame(f"{round(gust.direction_deg) % 360:03d},{gust.speed_m_s:06.2f},M")


def _wxt(gust: Gust, weather: TrueWeather) -> bytes:
    message = (
        f"0r0,Dm={round(gust.direction_deg) % 360:03d}D,Sm={gust.speed_m_s:.1f}M,Ta={weather.temperature_c:.1f}C,"
        f"Ua={weather.relative_humidity_pct:.1f}P,Pa={weather.pressure_hpa:.1f}H,Ri=0.0M"
    ).encode()
    return message + vaisala.crc(message) + b"\r\n"


class Twin(NamedTuple):
    interval_s: int
    encode: Callable[[Gust, TrueWeather], bytes]


TWINS = {"gill-windmaster": Twin(1, _windmaster), "gill-windsonic": Twin(1, _windsonic), "vaisala-wxt": Twin(10, _wxt)}


class SimulatedPort:
    fault: str | None = None

    def __init__(
        self,
        name: str,
        instrument: str,
        azimuth_deg: float,
        *,
        atmosphere: Atmosphere,
        faults: Faults,
        clock: Clock,
        seed: int,
    ) -> None:
        self._name, self._twin, self._azimuth_deg = name, TWINS[instrument], azimuth_deg
        self._atmosphere, self._faults, self._clock = atmosphere, faults, clock
        self._next_s = math.ceil(clock.now_s())
        self._random = np.random.default_rng([seed, self._next_s, *name.encode()])

    def read(self) -> list[Chunk]:
        times_s = range(self._next_s, math.floor(self._clock.now_s()) + 1, self._twin.interval_s)
        if not times_s:
            return []
        self._next_s = times_s[-1] + self._twin.interval_s
        weather = self._atmosphere.at(times_s[len(times_s) // 2])
        eddies = self._random.normal(0, _TURBULENCE_INTENSITY, (len(times_s), 3)).tolist()
        chunks = []
        for time_s, (along, across, up) in zip(times_s, eddies, strict=True):
            faults = self._faults.active(time_s, self._name)
            if FaultKind.WEATHER_GARBAGE in faults:
                chunks.append(Chunk(time_s, self._random.bytes(40)))
            elif FaultKind.WEATHER_SILENT not in faults:
                direction_deg = weather.wind_direction_deg + math.degrees(across) - self._azimuth_deg
                gust = Gust(weather.wind_speed_m_s * abs(1 + along), direction_deg, weather.wind_speed_m_s * up / 2)
                chunks.append(Chunk(time_s, self._twin.encode(gust, weather)))
        return chunks

    def reopen(self) -> None:
        """There is no connection to renew."""

    def close(self) -> None:
        """There is nothing to release."""
