"""The times at which the station's own sound may be audible."""

from collections import deque
from collections.abc import Callable

from daemon.records import Activity


class ActivityLog:
    """`elsewhere` returns the activity of a loudspeaker that another computer drives."""

    def __init__(self, elsewhere: Callable[[float, float], Activity] | None = None) -> None:
        self._spans: deque[tuple[Activity, float, float]] = deque(maxlen=16)
        self._elsewhere = elsewhere

    def note(self, activity: Activity, start_s: float, end_s: float) -> None:
        self._spans.append((activity, start_s, end_s))

    def follow_step(self, from_s: float, to_s: float) -> None:
        """After a clock step, repeat the unfinished spans at the new time, because their sound still arrives."""
        for activity, start_s, end_s in list(self._spans):
            if end_s > from_s:
                self.note(activity, max(start_s, from_s) + to_s - from_s, end_s + to_s - from_s)

    def during(self, start_s: float, end_s: float) -> Activity:
        """Where spans overlap, the later one counts."""
        for activity, from_s, until_s in reversed(self._spans):
            if from_s < end_s and start_s < until_s:
                return activity
        return self._elsewhere(start_s, end_s) if self._elsewhere else "none"
