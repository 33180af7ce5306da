"""A supervised thread for a device. If the thread dies, hangs or cannot start, a fault is reported."""

import logging
import threading
import time
from collections.abc import Callable

from acquisition.errors import describe_error
from acquisition.text import printable

logger = logging.getLogger(__name__)

_HUNG_AFTER_S = 30.0
_SECOND_LOOK_S = 1.0  # After a pause of the whole process, a healthy thread needs a moment to call `beat` again.
_RESTART_AFTER_S = 1.0
_MOST_THREADS = 4  # A hung thread cannot be killed, so it stays and counts toward this limit.


class _Replaced(BaseException):
    """Ends a thread that wakes after another has taken over its work."""


class SupervisedThread:
    """Calls `work` again and again until it is closed, with a pause of `pause_s()` after each call.

    `work` sets `fault`, and clears it when all is well. An exception from `work` also sets `fault`. If `work` takes
    long, it must call `beat` or `wait` to show that it has not hung. The owner must call `supervise` often.
    """

    def __init__(
        self, name: str, work: Callable[[], None], pause_s: Callable[[], float], hung_after_s: float = _HUNG_AFTER_S
    ) -> None:
        self.fault: str | None = None
        self.closing = threading.Event()
        self._name, self._work, self._pause_s, self._hung_after_s = printable(name), work, pause_s, hung_after_s
        self._threads: list[threading.Thread] = []
        self._current: threading.Thread | None = None
        self._due_s = self._next_start_s = 0.0
        self._overdue_since_s: float | None = None
        self._supervising = threading.Lock()

    def is_alive(self) -> bool:
        return self._current is not None and self._current.is_alive()

    def supervise(self) -> str | None:
        """Start the thread, or replace it if it has died or hung, and return the fault. Does not wait for `work`."""
        with self._supervising:
            now_s = time.monotonic()
            if self.closing.is_set():
                return self.fault
            if not self.is_alive():
                self._start(now_s)
            elif now_s < self._due_s:
                self._overdue_since_s = None
            elif self._overdue_since_s is None:
                self._overdue_since_s = now_s
            elif now_s - self._overdue_since_s >= _SECOND_LOOK_S:
                self.fault = f"{self._name}: no answer for {self._hung_after_s:g} s"
                self._start(now_s)
        return self.fault

    def beat(self, busy_for_s: float = 0.0) -> None:
        if threading.current_thread() is not self._current:
            raise _Replaced
        self._due_s = time.monotonic() + busy_for_s + self._hung_after_s

    def wait(self, duration_s: float) -> bool:
        """Sleep without counting as hung. Returns True, at once, if `close` has been called."""
        self.beat(duration_s)
        return self.closing.wait(duration_s)

    def close(self, timeout_s: float) -> None:
        self.closing.set()
        if self._current is not None and self._current.is_alive():
            self._current.join(timeout_s)

    def _start(self, now_s: float) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if now_s < self._next_start_s or len(self._threads) >= _MOST_THREADS:
            return
        self._next_start_s, self._due_s = now_s + _RESTART_AFTER_S, now_s + self._hung_after_s
        self._overdue_since_s = None
        try:
            self._current = threading.Thread(target=self._run, name=self._name, daemon=True)
            self._current.start()
            self._threads.append(self._current)
        except Exception as error:
            self._note(error)

    def _run(self) -> None:
        while not self.closing.is_set():
            try:
                try:
                    self._work()
                except (Exception, SystemExit) as error:
                    self._note(error)
                self.wait(self._pause_s())
            except _Replaced:
                return
            except BaseException as error:
                self._note(error)
                return

    def _note(self, error: BaseException) -> None:
        previous, self.fault = self.fault, f"{self._name}: {describe_error(error)}"
        if self.fault != previous:
            logger.warning("%s", self.fault)
