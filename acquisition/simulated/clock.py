"""Simulated clocks: the true time, which advances without waiting, and the station's clock, which can be wrong."""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, Latency, SoundCard
from acquisition.audio.playback import PlaybackRefusedError
from acquisition.audio.timebase import Timebase
from acquisition.clock import Uptime
from acquisition.clock_state import ClockState
from acquisition.ports.port import Chunk, Port
from acquisition.simulated.faults import FaultKind, Faults
from acquisition.simulated.timing import EXACT, CardTiming

_GOOD = ClockState("simulated", offset_s=0.0, error_s=0.0005)
_DAY_S = 86400
_CLOCK_FAULTS = {FaultKind.CLOCK_UNSYNCHRONISED, FaultKind.CLOCK_RESET}


class SimulatedClock:
    """The true time. With `paced`, it runs fast only until it has caught up with the real time."""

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
    """The system clock of the simulated station's computer, during one boot.

    Set `ahead_s` to step the clock. The clock counts as synchronised while `ahead_s` equals `source_ahead_s`, the error
    of its time source. Under `CLOCK_UNSYNCHRONISED` the clock drifts, and afterwards a step removes the drift.
    """

    def __init__(self, true: SimulatedClock, faults: Faults, ahead_s: float = 0.0, drift_ppm: float = 0.0) -> None:
        self.ahead_s, self.source_ahead_s = ahead_s, 0.0
        self._true, self._faults, self._drift = true, faults, 1e-6 * drift_ppm
        self._started_s = self._drifted_until_s = true.now_s()
        self._reset_s = _DAY_S * (true.now_s() // _DAY_S)
        self._drifted_s = self._corrected_s = 0.0

    @property
    def error_s(self) -> float:
        faults = self._keep_drifting()
        return self.ahead_s + self._drifted_s - self._corrected_s - (FaultKind.CLOCK_RESET in faults) * self._reset_s

    def now_s(self) -> float:
        return self._true.now_s() + self.error_s

    def uptime(self) -> Uptime:
        self._keep_drifting()
        return Uptime(f"simulated at {self._started_s}", self._true.now_s() - self._started_s + self._drifted_s)

    def sleep(self, duration_s: float) -> None:
        self._true.sleep(duration_s)

    def state(self) -> ClockState:
        return ClockState("simulated") if self._runs_free(self._faults.active(self._true.now_s())) else _GOOD

    def _runs_free(self, faults: set[FaultKind]) -> bool:
        return self.ahead_s != self.source_ahead_s or not _CLOCK_FAULTS.isdisjoint(faults)

    def _keep_drifting(self) -> set[FaultKind]:
        """Bring the drift up to the current time, and return the faults that are active now."""
        before_s, self._drifted_until_s = self._drifted_until_s, self._true.now_s()
        faults = self._faults.active(self._drifted_until_s)
        if self._runs_free(faults):
            self._drifted_s += self._drift * (self._drifted_until_s - before_s)
        else:
            self._corrected_s = self._drifted_s
        return faults


class StampedCard:
    """Converts a card's true times to the station's clock. Blocks are time-stamped as on a real card."""

    def __init__(self, card: SoundCard, clock: StationClock, timing: CardTiming = EXACT) -> None:
        self.latency = Latency(timing.reported_latency_s, timing.reported_latency_s)
        self.silence, self.close = card.silence, card.close
        self._card, self._clock, self._timing = card, clock, timing
        self._random = np.random.default_rng(round(clock.now_s() - clock.error_s))
        self._timebase: Timebase | None = None
        self._frames = 0
        self._last: AudioBlock | None = None  # in true time

    @property
    def fault(self) -> str | None:
        return self._card.fault

    def read(self) -> list[AudioBlock]:
        return [self._stamped(block) for block in self._card.read()]

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if self._timebase is None or self._last is None:
            raise PlaybackRefusedError("the sound card has not started")
        frames = self._timebase.frame_at(start_s) - self._frames + len(self._last.samples)
        true_s = self._last.start_s + frames / (self._last.sample_rate_hz * self._timing.speed)
        self._card.play(true_s + 2 * self._timing.unreported_latency_s, output, samples)

    def _stamped(self, block: AudioBlock) -> AudioBlock:
        timebase = self._timebase = self._timebase or Timebase(block.sample_rate_hz)
        late_s = self._timing.unreported_latency_s + self._timing.jitter_s * self._random.random() ** 4
        utc_s = block.start_s + late_s + self._clock.error_s
        monotonic_s = utc_s - self._clock.now_s() + self._clock.uptime().elapsed_s
        found = timebase.observe(self._frames, utc_s, monotonic_s, block.break_before not in (None, "silenced"))
        cause = found if found == "clock_step" else block.break_before or found
        stamped = replace(block, start_s=timebase.time_s(self._frames), break_before=cause)
        self._frames, self._last = self._frames + len(block.samples), block
        return stamped


class StampedPort:
    """Converts a port's true times to the station's clock."""

    def __init__(self, port: Port, clock: StationClock) -> None:
        self.fault, self.reopen, self.close = port.fault, port.reopen, port.close
        self._port, self._clock = port, clock

    def read(self) -> list[Chunk]:
        chunks, error_s = self._port.read(), self._clock.error_s
        return [chunk._replace(time_s=chunk.time_s + error_s) for chunk in chunks] if error_s else chunks
