"""When the station itself could be heard."""

from collections import deque

from daemon.records import Activity


class ActivityLog:
    def __init__(self) -> None:
        self._spans: deque[tuple[Activity, float, float]] = deque(maxlen=16)

    def note(self, activity: Activity, start_s: float, end_s: float) -> None:
        self._spans.append((activity, start_s, end_s))

    def during(self, start_s: float, end_s: float) -> Activity:
        """Where spans overlap, the later one counts."""
        for activity, from_s, until_s in reversed(self._spans):
            if from_s < end_s and start_s < until_s:
                return activity
        return "none"
