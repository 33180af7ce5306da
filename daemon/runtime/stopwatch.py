"""Durations on a clock that may be stepped."""

from acquisition.clock import Clock

_LONGEST_TICK_S = 120.0


class Stopwatch:
    """Read it at least every two minutes: a longer jump counts as two minutes, and a step back as nothing."""

    def __init__(self, clock: Clock, elapsed_s: float = 0.0) -> None:
        self._clock, self._read_s, self._elapsed_s = clock, clock.now_s(), elapsed_s

    @property
    def elapsed_s(self) -> float:
        previous_s, self._read_s = self._read_s, self._clock.now_s()
        self._elapsed_s += min(max(0.0, self._read_s - previous_s), _LONGEST_TICK_S)
        return self._elapsed_s

    def reset(self) -> None:
        self._read_s, self._elapsed_s = self._clock.now_s(), 0.0

    def lap(self, every_s: float) -> bool:
        """Whether that much time has passed. If so, it starts again."""
        due = self.elapsed_s >= every_s
        if due:
            self.reset()
        return due
