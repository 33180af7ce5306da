"""Jobs that tell servers and people of alerts that the store cannot take."""

import time
from collections.abc import Callable
from contextlib import suppress

from daemon.outputs.publish.destination import Destination
from daemon.records import Alert
from daemon.runtime.alerts import Alerts
from daemon.storage.jobs import Job
from daemon.storage.store.store import Entry, Store

UNSTORED_ID = 0  # It comes again with an id of its own once it is stored.
_RETRY_S = 10.0


class WithUnstoredAlerts:
    """A publisher that sends them first, over its own connection."""

    def __init__(
        self, publisher: Job, destination: Destination, station: str, unstored: Callable[[], list[Alert]]
    ) -> None:
        self.name, self.close = publisher.name, publisher.close
        self._publisher, self._destination, self._station, self._unstored = publisher, destination, station, unstored
        self._sent: set[Alert] = set()
        self._next_try_s = 0.0

    def step(self, store: Store, alerts: Alerts) -> float:
        unstored = self._unstored()
        self._sent.intersection_update(unstored)
        if (unsent := [each for each in unstored if each not in self._sent]) and time.monotonic() >= self._next_try_s:
            self._next_try_s = time.monotonic() + _RETRY_S
            with suppress(Exception):  # The publisher meets the same failure, and reports it.
                self._destination.send([Entry(UNSTORED_ID, self._station, each) for each in unsent], newest=True)
                self._sent.update(unsent)
                self._next_try_s = 0.0
        return min(self._publisher.step(store, alerts), _RETRY_S if unstored else float("inf"))


class RemadeAfterStandIn:
    """For a notifier. What it learned from an empty stand-in would make it tell the store's whole history."""

    def __init__(self, make: Callable[[], Job], has_news: Callable[[], bool]) -> None:
        self._make, self._job, self._has_news = make, make(), has_news
        self.name, self._stood_in = self._job.name, False

    def step(self, store: Store, alerts: Alerts) -> float:
        if store.is_stand_in and not self._has_news():
            return 1.0
        if self._stood_in and not store.is_stand_in:
            self._job.close()
            self._job = self._make()
            store.staged_settings.clear()
        self._stood_in = store.is_stand_in
        return self._job.step(store, alerts)

    def close(self) -> None:
        self._job.close()
