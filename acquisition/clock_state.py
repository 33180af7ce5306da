"""How good the system clock is, according to chrony or else to the kernel."""

import ctypes
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from acquisition.supervised_thread import SupervisedThread

_TIME_ERROR = 5  # What adjtimex returns while nothing disciplines the clock.
_CHRONY_FOLDER = Path("/run/chrony")  # It exists while chronyd runs.
_CHRONY_PORT = 323
_CHRONY_ITSELF = "7F7F0101"  # The reference of a chronyd that serves its own free-running time.
_ASK_EVERY_S = 20.0
_LONGEST_ASKING_S = 15.0
_LOOK_EVERY_S = 0.5  # for a step of the clock
_SMALLEST_STEP_S = 0.002
_MOST_READINGS = 10
_POLLS_UNANSWERED = 8  # After so many, chrony itself calls a source unreachable.
_POLLS_UNUSED = 32  # On a congested link, chrony can discard many answers in a row.
_USUAL_POLL_S = 64.0
_SHORTEST_PATIENCE_S = 15.0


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
    # With no modes set, the call only reads the state.
    if adjtimex is None or not 0 <= adjtimex(ctypes.byref(timex)) < _TIME_ERROR:
        return ClockState("kernel")
    return ClockState("kernel", 0.0, timex.maximum_error_us / 1e6)


def chrony_state(port: int | None) -> ClockState | None:
    """Ask chrony for the state of the clock. None if chrony does not answer.

    If `port` is None, the default port is used, and only if chronyd is running.
    """
    if port is None and not _CHRONY_FOLDER.exists():
        return None
    command = ["chronyc", "-h", "127.0.0.1", "-p", str(port or _CHRONY_PORT), "-n", "-c", "-m", "tracking", "sources"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout
        fields, *sources = (line.split(",") for line in answer.strip().splitlines())
        reference, leap_status = fields[0], fields[13]
        updated_s, behind_s, root_delay_s, root_dispersion_s = (float(fields[index]) for index in (3, 4, 10, 11))
        longest_age_s = _longest_age_s(fields, sources)
    except (OSError, subprocess.TimeoutExpired, IndexError, ValueError):
        return None
    # The leap status stays "Normal" when every source is lost. Only the time of the last update shows that.
    is_fresh = -_SHORTEST_PATIENCE_S <= time.time() + behind_s - updated_s <= longest_age_s
    if leap_status == "Not synchronised" or reference == _CHRONY_ITSELF or not is_fresh:
        return ClockState("chrony")
    return ClockState("chrony", -behind_s, root_dispersion_s + root_delay_s / 2)


def _longest_age_s(tracking: Sequence[str], sources: Sequence[Sequence[str]]) -> float:
    """The greatest acceptable age of chrony's last update, from the poll interval of its selected source."""
    source = next((each for each in sources if each[2] == tracking[1]), None)
    if source is None:
        return _POLLS_UNANSWERED * max(float(tracking[12]), _USUAL_POLL_S)
    poll_s, is_reachable = 2.0 ** int(source[4]), int(source[5], 8) != 0
    return max(_SHORTEST_PATIENCE_S, poll_s * (_POLLS_UNUSED if is_reachable else _POLLS_UNANSWERED))


def _boot_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _utc_of_boot_s() -> float:
    """The UTC time of the boot, which changes only when the clock is stepped.

    The two clocks are read again if the thread was paused between the readings.
    """
    for _ in range(_MOST_READINGS):
        before_s, utc_s, after_s = _boot_s(), time.time(), _boot_s()
        if after_s - before_s < _SMALLEST_STEP_S / 4:
            break
    return utc_s - after_s


class _Answer(NamedTuple):
    state: ClockState | None
    asked_s: float  # since the boot
    utc_of_boot_s: float

    def holds_for(self, longest_s: float) -> bool:
        return _boot_s() - self.asked_s < longest_s and abs(_utc_of_boot_s() - self.utc_of_boot_s) < _SMALLEST_STEP_S


class ChronyWatch:
    """Polls chrony in a background thread."""

    def __init__(self, port: int | None) -> None:
        self._port = port
        self._answer: _Answer | None = None
        self._thread = SupervisedThread("chrony", self._ask_if_due, lambda: _LOOK_EVERY_S)
        self._thread.supervise()

    @property
    def fault(self) -> str | None:
        """Why chrony could not be asked, or None. A computer without chrony is not a fault."""
        return self._thread.supervise()

    @property
    def state(self) -> ClockState | None:
        """The state from chrony's last answer, or None if chrony does not answer.

        If the answer is old, or from before a step of the clock, the clock counts as not synchronised.
        """
        fault, answer = self.fault, self._answer
        if answer is None or answer.state is None:
            return None
        return (
            answer.state if not fault and answer.holds_for(_ASK_EVERY_S + _LONGEST_ASKING_S) else ClockState("chrony")
        )

    def close(self) -> None:
        self._thread.close(timeout_s=0)

    def _ask_if_due(self) -> None:
        if self._answer is None or not self._answer.holds_for(_ASK_EVERY_S):
            moment = _boot_s(), _utc_of_boot_s()
            state = chrony_state(self._port)
            self._thread.beat()
            self._answer = _Answer(state, *moment)
        self._thread.fault = None
