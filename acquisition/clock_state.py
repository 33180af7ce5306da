"""How good the system clock is, according to chrony or else to the kernel."""

import ctypes
import subprocess
import threading
import time
from pathlib import Path
from typing import Literal, NamedTuple

_TIME_ERROR = 5  # What adjtimex returns while nothing disciplines the clock.
_CHRONY_FOLDER = Path("/run/chrony")  # It exists while chronyd runs.
_CHRONY_PORT = 323
_CHRONY_ITSELF = "7F7F0101"  # The reference of a chronyd that serves its own free-running time.
_ASK_EVERY_S = 20.0


class ClockState(NamedTuple):
    """The clock is `offset_s` ahead of UTC, give or take `error_s`. Both are None unless it is synchronised."""

    source: Literal["chrony", "kernel", "simulated"]
    offset_s: float | None = None
    error_s: float | None = None

    @property
    def synchronised(self) -> bool:
        return self.error_s is not None


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("frequency", ctypes.c_long),
        ("maximum_error_us", ctypes.c_long),
        ("rest", ctypes.c_char * 512),
    )


def kernel_state() -> ClockState:
    adjtimex, timex = getattr(ctypes.CDLL(None), "adjtimex", None), _Timex()
    # With no modes set, the call only asks.
    if adjtimex is None or not 0 <= adjtimex(ctypes.byref(timex)) < _TIME_ERROR:
        return ClockState("kernel")
    return ClockState("kernel", 0.0, timex.maximum_error_us / 1e6)


def chrony_state(port: int | None) -> ClockState | None:
    """None if chrony does not answer. Without a port, it asks at the usual one if chronyd runs."""
    if port is None and not _CHRONY_FOLDER.exists():
        return None
    command = ["chronyc", "-h", "127.0.0.1", "-p", str(port or _CHRONY_PORT), "-n", "-c", "tracking"]
    try:
        fields = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.strip().split(",")
        reference, leap_status = fields[0], fields[13]
        behind_s, root_delay_s, root_dispersion_s = (float(fields[index]) for index in (4, 10, 11))
    except (OSError, subprocess.TimeoutExpired, IndexError, ValueError):
        return None
    if leap_status == "Not synchronised" or reference == _CHRONY_ITSELF:
        return ClockState("chrony")
    return ClockState("chrony", -behind_s, root_dispersion_s + root_delay_s / 2)


class ChronyWatch:
    """Asks in a thread of its own."""

    def __init__(self, port: int | None) -> None:
        self.state: ClockState | None = None
        self._port = port
        threading.Thread(target=self._watch, name="chrony", daemon=True).start()

    def _watch(self) -> None:
        while True:
            self.state = chrony_state(self._port)
            time.sleep(_ASK_EVERY_S)
