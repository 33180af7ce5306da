"""The faults that can be injected into a simulated station."""

import math
from dataclasses import dataclass, field
from enum import StrEnum


class FaultKind(StrEnum):
    MICROPHONE_DEAD = "microphone_dead"  # only the converter's noise is left
    MICROPHONE_WEAK = "microphone_weak"  # 3 dB less sensitive
    MICROPHONE_COVERED = "microphone_covered"  # by a calibrator that has switched itself off
    CALIBRATOR = "calibrator"  # a tone of 1 kHz, and the outside is shut out
    OVERLOAD = "overload"  # rumble that clips the converter
    HUM = "hum"  # harmonics of 50 Hz, 30 dB each
    NOISE = "noise"  # machinery at 70 dB
    PATH_BLOCKED = "path_blocked"  # 20 dB more loss
    SOURCE_DEAD = "source_dead"
    SOURCE_LOUD = "source_loud"  # 6 dB more
    SOURCE_DRIFT = "source_drift"  # 2 dB less
    WOOFER_DEAD = "woofer_dead"  # nothing below 100 Hz
    SWITCH_STUCK = "switch_stuck"  # the charge-injection relay stays open
    AUDIO_OVERFLOW = "audio_overflow"
    AUDIO_STALL = "audio_stall"
    WEATHER_SILENT = "weather_silent"
    WEATHER_GARBAGE = "weather_garbage"  # as at a wrong baud rate
    CLOCK_UNSYNCHRONISED = "clock_unsynchronised"
    CLOCK_RESET = "clock_reset"  # to 1970
    DISK_FULL = "disk_full"  # only in the free space that is reported


@dataclass(frozen=True)
class Fault:
    """`target` names a microphone or an instrument; without it, the fault hits all of them."""

    kind: FaultKind
    target: str | None = None
    from_s: float = -math.inf
    until_s: float = math.inf

    def delayed(self, by_s: float) -> "Fault":
        return Fault(self.kind, self.target, self.from_s + by_s, self.until_s + by_s)


@dataclass
class Faults:
    scheduled: list[Fault] = field(default_factory=list)

    def active(self, time_s: float, target: str | None = None) -> set[FaultKind]:
        return {
            fault.kind
            for fault in self.scheduled
            if fault.from_s <= time_s < fault.until_s and fault.target in (None, target)
        }
