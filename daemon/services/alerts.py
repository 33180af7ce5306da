"""Alerts as states: one record when a problem begins and one when it ends, also across restarts."""

import logging
from collections.abc import Collection

from acquisition.clock import EARLIEST_PLAUSIBLE_S, Clock, is_plausible
from daemon.records import Alert, Level
from daemon.redaction import redacted
from daemon.store.formats import iso_time
from daemon.store.store import Store

logger = logging.getLogger(__name__)


def raised_alerts(store: Store) -> list[Alert]:
    return [record for record in store.last_of_each(Alert) if record.state == "raised"]


class Alerts:
    """Each thread has its own, and raises other alerts than the others do."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._raised = {(record.alert, record.subject): record for record in raised_alerts(store)}
        self._stamp_s = 0.0

    def get(self, alert: str, subject: str) -> Alert | None:
        return self._raised.get((alert, subject))

    def is_raised(self, alert: str, subject: str | None = None) -> bool:
        return any(name == alert and subject in (None, about) for name, about in self._raised)

    def update(self, alert: str, subject: str, problem: str | None) -> None:
        if problem is None:
            self.clear(alert, subject)
        else:
            self.set(alert, subject, problem)

    def set(self, alert: str, subject: str, message: str) -> None:
        if (alert, subject) not in self._raised:
            message = redacted(message)
            record = Alert(time_s=self._stamp(), alert=alert, subject=subject, state="raised", message=message)
            self._raised[alert, subject] = record
            self._store.add(record)
            logger.warning("%s (%s): %s", alert, subject, message)

    def clear(self, alert: str, subject: str, outcome: str = "In order again") -> None:
        if raised := self._raised.pop((alert, subject), None):
            message = f"{outcome}; raised at {iso_time(round(raised.time_s))}."
            self._store.add(Alert(time_s=self._stamp(), alert=alert, subject=subject, state="cleared", message=message))
            logger.info("%s (%s): %s", alert, subject, message)

    def keep_only(self, alerts: Collection[str], subjects: Collection[str]) -> None:
        """Clear these alerts for anything that has left the config, since no check will."""
        for alert, subject in list(self._raised):
            if alert in alerts and subject not in subjects:
                self.clear(alert, subject, "No longer configured")

    def _stamp(self) -> float:
        """A millisecond of its own, by which InfluxDB tells it apart. For an implausible time, the last known one."""
        now_s = self._clock.now_s()
        if not is_plausible(now_s):
            known_s = (self._store.newest_time_s(kind) or EARLIEST_PLAUSIBLE_S for kind in (Alert, Level))
            now_s = max(self._stamp_s, *known_s) + 0.001
        self._stamp_s = self._stamp_s + 0.001 if -0.001 < self._stamp_s - now_s < 1 else now_s
        return self._stamp_s
