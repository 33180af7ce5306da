"""Measures durations, even if the clock is stepped."""

from acquisition.clock import Clock, uptime


class Stopwatch:
    """Counts the computer's uptime, so setting the clock does not affect it."""

    def __init__(self, clock: Clock, elapsed_s: float = 0.0) -> None:
        self._clock, self._read_s, self._elapsed_s = clock, uptime(clock).elapsed_s, elapsed_s

    @property
    def elapsed_s(self) -> float:
        previous_s, self._read_s = self._read_s, uptime(self._clock).elapsed_s
        self._elapsed_s += max(0.0, self._read_s - previous_s)
        return self._elapsed_s

    def reset(self) -> None:
        self._read_s, self._elapsed_s = uptime(self._clock).elapsed_s, 0.0

    def lap(self, every_s: float) -> bool:
        """Whether `every_s` has passed. If so, the stopwatch restarts from zero."""
        due = self.elapsed_s >= every_s
        if due:
            self.reset()
        return due
