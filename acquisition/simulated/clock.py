"""A clock that does not wait, and the station's own, which can be wrong."""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, Latency, SoundCard
from acquisition.clock_state import ClockState
from acquisition.ports.port import Chunk, Port
from acquisition.simulated.faults import FaultKind, Faults

_GOOD = ClockState("simulated", offset_s=0.0, error_s=0.0005)
_DAY_S = 86400


class SimulatedClock:
    """The true time. With `paced`, it hurries only until it has caught up with the real time."""

    def __init__(self, start_s: float, *, paced: bool = False) -> None:
        self._now_s = start_s
        self.paced = paced

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s
        if self.paced:
            time.sleep(max(0, min(duration_s, self._now_s - time.time())))

    def state(self) -> ClockState:
        return _GOOD


class StationClock:
    """What the station's computer takes the time to be. Set `ahead_s` to step it."""

    def __init__(self, true: SimulatedClock, faults: Faults) -> None:
        self.ahead_s = 0.0
        self._true, self._faults = true, faults
        self._reset_s = _DAY_S * (true.now_s() // _DAY_S)

    @property
    def error_s(self) -> float:
        is_reset = FaultKind.CLOCK_RESET in self._faults.active(self._true.now_s())
        return self.ahead_s - is_reset * self._reset_s

    def now_s(self) -> float:
        return self._true.now_s() + self.error_s

    def sleep(self, duration_s: float) -> None:
        self._true.sleep(duration_s)

    def state(self) -> ClockState:
        runs_free = self.error_s or FaultKind.CLOCK_UNSYNCHRONISED in self._faults.active(self._true.now_s())
        return ClockState("simulated") if runs_free else _GOOD


class StampedCard:
    """A card in true time, as it appears by the station's clock."""

    def __init__(self, card: SoundCard, clock: StationClock) -> None:
        self.latency, self.silence, self.close = Latency(), card.silence, card.close
        self._card, self._clock, self._error_s = card, clock, clock.error_s

    @property
    def fault(self) -> str | None:
        return self._card.fault

    def read(self) -> list[AudioBlock]:
        blocks = []
        for block in self._card.read():
            previous_s, self._error_s = self._error_s, self._clock.error_s
            cause = block.break_before if previous_s == self._error_s else "clock_step"
            blocks.append(replace(block, start_s=block.start_s + self._error_s, break_before=cause))
        return blocks

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        self._card.play(start_s - self._clock.error_s, output, samples)


class StampedPort:
    """A port in true time, as it appears by the station's clock."""

    def __init__(self, port: Port, clock: StationClock) -> None:
        self.fault, self.reopen, self.close = port.fault, port.reopen, port.close
        self._port, self._clock = port, clock

    def read(self) -> list[Chunk]:
        chunks, error_s = self._port.read(), self._clock.error_s
        return [chunk._replace(time_s=chunk.time_s + error_s) for chunk in chunks] if error_s else chunks
