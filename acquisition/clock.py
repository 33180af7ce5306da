"""Time, as seconds since 1970 in UTC. Services are handed a clock, so that a simulation can hurry."""

import ctypes
import time
from typing import Protocol

_TIME_ERROR = 5  # What adjtimex returns while nothing disciplines the clock.


class Clock(Protocol):
    def now_s(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...

    def is_synchronised(self) -> bool:
        """Whether a time source vouches for this clock."""
        ...


class SystemClock:
    def now_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def is_synchronised(self) -> bool:
        adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        # A zeroed struct timex asks for the state and changes nothing.
        return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR
