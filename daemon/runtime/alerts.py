"""Alerts as states: one record when a problem begins and one when it ends, also across restarts."""

import logging
import sqlite3
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Protocol

from acquisition.clock import EARLIEST_PLAUSIBLE_S, Clock, is_plausible
from daemon.records import Alert, Level, Record
from daemon.records.text import iso_time, safe_text
from daemon.redaction import redacted

logger = logging.getLogger(__name__)

_LONGEST_NAME, _LONGEST_MESSAGE = 300, 2000


class AlertStore(Protocol):
    """The part of the store that the alerts use.

    It is a protocol because the storage layer imports this module to raise its own alerts.
    """

    staged: list[Record]

    def add(self, *records: Record) -> None: ...

    def last_of_each(self, record_type: type[Alert]) -> list[Alert]: ...

    def newest_time_s(self, record_type: type[Record]) -> float | None: ...


def raised_alerts(store: AlertStore, unstored: Iterable[Alert] = ()) -> list[Alert]:
    last = {(record.alert, record.subject): record for record in (*store.last_of_each(Alert), *unstored)}
    return [record for record in last.values() if record.state == "raised"]


def staged_alerts(store: AlertStore) -> list[Alert]:
    """The alert records that are not committed yet. Safe to call from any thread."""
    return [record for record in list(store.staged) if type(record) is Alert]


class Alerts:
    """Raises and clears alerts. Any text is accepted, and no method raises an exception.

    Each thread has its own instance, and no two threads raise the same alert.
    """

    def __init__(self, store: AlertStore, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._stamp_s = 0.0
        self.reload()

    def reload(self) -> None:
        """Read the raised alerts again, after the store has been reopened."""
        raised = raised_alerts(self._store, staged_alerts(self._store))
        self._raised = {_key(record.alert, record.subject): record for record in raised}

    def get(self, alert: str, subject: str) -> Alert | None:
        return self._raised.get(_key(alert, subject))

    def is_raised(self, alert: str, subject: str | None = None) -> bool:
        if subject is None:
            return any(name == alert for name, _ in self._raised)
        return _key(alert, subject) in self._raised

    def subjects(self, alert: str) -> list[str]:
        return [subject for name, subject in self._raised if name == alert]

    def update(self, alert: str, subject: str, problem: str | None) -> None:
        if problem is None:
            self.clear(alert, subject)
        else:
            self.set(alert, subject, problem)

    def set(self, alert: str, subject: str, message: str) -> None:
        alert, subject = _key(alert, subject)
        if (alert, subject) not in self._raised:
            message = safe_text(redacted(str(message)), _LONGEST_MESSAGE)
            record = Alert(time_s=self._stamp(), alert=alert, subject=subject, state="raised", message=message)
            self._raised[alert, subject] = record
            self._store.add(record)
            logger.warning("%s (%s): %s", alert, subject, message)

    def clear(self, alert: str, subject: str, outcome: str = "Back to normal") -> None:
        if self._raised and (raised := self._raised.pop(_key(alert, subject), None)):
            alert, subject = raised.alert, raised.subject
            message = f"{safe_text(outcome, _LONGEST_MESSAGE)}; raised at {iso_time(round(raised.time_s))}."
            self._store.add(Alert(time_s=self._stamp(), alert=alert, subject=subject, state="cleared", message=message))
            logger.info("%s (%s): %s", alert, subject, message)

    def keep_only(self, alerts: Collection[str], subjects: Collection[str]) -> None:
        """Clear these alerts for subjects that are no longer in the config, because no check would clear them."""
        for alert, subject in list(self._raised):
            if alert in alerts and subject not in (_key(alert, each)[1] for each in subjects):
                self.clear(alert, subject, "No longer configured")

    def _stamp(self) -> float:
        """A time stamp for an alert. Each gets its own millisecond, so that InfluxDB does not merge two alerts.

        If the clock is implausible, the last known time is used.
        """
        now_s = self._clock.now_s()
        if not is_plausible(now_s):
            known_s = [self._stamp_s, EARLIEST_PLAUSIBLE_S]
            with suppress(sqlite3.Error):
                known_s += [self._store.newest_time_s(kind) or 0 for kind in (Alert, Level)]
            now_s = max(known_s) + 0.001
        self._stamp_s = self._stamp_s + 0.001 if -0.001 < self._stamp_s - now_s < 1 else now_s
        return self._stamp_s


def _key(alert: str, subject: str) -> tuple[str, str]:
    return safe_text(alert, _LONGEST_NAME), safe_text(str(subject), _LONGEST_NAME)
