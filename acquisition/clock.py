"""Time, as seconds since 1970 in UTC. Services are handed a clock, so that a simulation can run faster."""

import time
import uuid
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

from acquisition.clock_state import ChronyWatch, ClockState, kernel_state

EARLIEST_PLAUSIBLE_S = 1_767_225_600  # 2026-01-01, before the first release
LATEST_PLAUSIBLE_S = 4_102_444_800  # 2100-01-01


def is_plausible(time_s: float) -> bool:
    return EARLIEST_PLAUSIBLE_S <= time_s < LATEST_PLAUSIBLE_S


class Clock(Protocol):
    def now_s(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...

    def state(self) -> ClockState:
        """Whether this clock is synchronised, and its error. Does not block."""
        ...


class Uptime(NamedTuple):
    """The ID of the current boot, and the time since that boot. Setting the clock changes neither."""

    boot_id: str
    elapsed_s: float


def uptime(clock: Clock) -> Uptime:
    """The uptime according to `clock`. A clock without an `uptime` method is assumed never to be stepped."""
    read = getattr(clock, "uptime", None)
    return read() if read else Uptime("", clock.now_s())


@cache
def _boot_id() -> str:
    """The kernel's boot ID. If it cannot be read, each start of the process counts as a new boot."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return str(uuid.uuid4())


class SystemClock:
    def __init__(self, chrony: ChronyWatch | None = None) -> None:
        self._chrony = chrony

    def now_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def state(self) -> ClockState:
        return (self._chrony.state if self._chrony else None) or kernel_state()

    def uptime(self) -> Uptime:
        return Uptime(_boot_id(), time.clock_gettime(time.CLOCK_BOOTTIME))
