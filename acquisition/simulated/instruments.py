"""Ports that send what real instruments would send in the simulated weather."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquisition.clock import Clock
from acquisition.instruments.sample import Setup
from acquisition.ports.port import Chunk
from acquisition.simulated.atmosphere import Atmosphere, TrueWeather
from acquisition.simulated.faults import FaultKind, Faults
from acquisition.simulated.twins import TWINS, Moment

_SONIC_EXCESS_K = 1.0  # from the humidity


@dataclass(frozen=True)
class MountedInstrument:
    name: str
    model: str
    height_m: float
    rate_hz: float
    setup: Setup


class SimulatedPort:
    fault: str | None = None

    def __init__(
        self, instrument: MountedInstrument, atmosphere: Atmosphere, faults: Faults, clock: Clock, seed: int
    ) -> None:
        self._instrument, self._atmosphere, self._faults, self._clock = instrument, atmosphere, faults, clock
        self._first = self._next = math.ceil(clock.now_s() * instrument.rate_hz)  # samples since 1970
        self._random = np.random.default_rng([seed, self._first, *instrument.name.encode()])

    def read(self) -> list[Chunk]:
        mounted = self._instrument
        numbers = range(self._next, math.floor(self._clock.now_s() * mounted.rate_hz) + 1)
        if not numbers:
            return []
        self._next = numbers.stop
        weather = self._atmosphere.at(numbers[len(numbers) // 2] / mounted.rate_hz)
        air = weather.temperature_at_c(mounted.height_m), weather.relative_humidity_pct, weather.pressure_hpa
        chunks = []
        for number, eddy in zip(numbers, self._eddies(weather, len(numbers)).tolist(), strict=True):
            time_s = number / mounted.rate_hz
            faults = self._faults.active(time_s, mounted.name)
            if FaultKind.WEATHER_GARBAGE in faults:
                chunks.append(Chunk(time_s, self._random.bytes(40)))
            elif FaultKind.WEATHER_SILENT not in faults:
                moment = Moment._make([number - self._first, time_s, *eddy, *air])
                chunks.append(Chunk(time_s, TWINS[mounted.model](moment, mounted.setup)))
        return chunks

    def reopen(self) -> None:
        """There is no connection to renew."""

    def close(self) -> None:
        """There is nothing to release."""

    def _eddies(self, weather: TrueWeather, count: int) -> NDArray[np.float64]:
        """Rows of east, north, up and sonic temperature. They carry the true fluxes, but have no memory."""
        friction_m_s, scale_k, height_m = (
            weather.friction_velocity_m_s,
            weather.temperature_scale_k,
            self._instrument.height_m,
        )
        averaging = min(1, math.sqrt(self._instrument.rate_hz))  # A slow instrument reports means.
        along, across, up, warmth = self._random.standard_normal((4, count)) * averaging
        along_m_s = weather.wind_at_m_s(height_m) + friction_m_s * (2 * along - up / 1.25)
        toward = math.radians(weather.wind_direction_deg + 180 - self._instrument.setup.azimuth_deg)
        wind = (along_m_s + 1.6j * friction_m_s * across) * complex(math.cos(toward), math.sin(toward))
        sonic_c = weather.temperature_at_c(height_m) + _SONIC_EXCESS_K + scale_k * (1.5 * warmth - up / 1.25)
        return np.column_stack([wind.imag, wind.real, 1.25 * friction_m_s * up, sonic_c])


class AbsentPort:
    """A port that the config names, and to which nothing is connected."""

    def __init__(self, name: str) -> None:
        self.fault: str | None = f"{name}: nothing is connected to it"

    def read(self) -> list[Chunk]:
        return []

    def reopen(self) -> None:
        """It stays absent."""

    def close(self) -> None:
        """There is nothing to release."""
