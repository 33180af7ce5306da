"""Alerts as states: one record when a problem begins and one when it ends, also across restarts."""

import logging
from collections.abc import Collection

from acquisition.clock import Clock
from daemon.records import Alert
from daemon.store.formats import iso_time
from daemon.store.store import Store

logger = logging.getLogger(__name__)


class Alerts:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._raised = {
            (record.alert, record.subject): record for record in store.last_of_each(Alert) if record.state == "raised"
        }

    def is_raised(self, alert: str, subject: str | None = None) -> bool:
        return any(name == alert and subject in (None, about) for name, about in self._raised)

    def update(self, alert: str, subject: str, problem: str | None) -> None:
        if problem is None:
            self.clear(alert, subject)
        else:
            self.set(alert, subject, problem)

    def set(self, alert: str, subject: str, message: str) -> None:
        if (alert, subject) not in self._raised:
            record = Alert(time_s=self._clock.now_s(), alert=alert, subject=subject, state="raised", message=message)
            self._raised[alert, subject] = record
            self._store.add(record)
            logger.warning("%s (%s): %s", alert, subject, message)

    def clear(self, alert: str, subject: str, outcome: str = "In order again") -> None:
        if raised := self._raised.pop((alert, subject), None):
            message = f"{outcome}; raised at {iso_time(round(raised.time_s))}."
            self._store.add(
                Alert(time_s=self._clock.now_s(), alert=alert, subject=subject, state="cleared", message=message)
            )
            logger.info("%s (%s): %s", alert, subject, message)

    def keep_only(self, alerts: Collection[str], subjects: Collection[str]) -> None:
        """Clear these alerts for anything that has left the config, since no check will."""
        for alert, subject in list(self._raised):
            if alert in alerts and subject not in subjects:
                self.clear(alert, subject, "No longer configured")
