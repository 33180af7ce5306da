"""Jobs that report alerts to servers and people while the store cannot be written."""

import time
from collections.abc import Callable
from contextlib import suppress

from daemon.outputs.publish.destination import Destination
from daemon.records import Alert
from daemon.runtime.alerts import Alerts
from daemon.storage.jobs import Job
from daemon.storage.store.store import Entry, Store

UNSTORED_ID = 0  # Once the alert is stored, it is sent again with its real id.
_RETRY_S = 10.0


class WithUnstoredAlerts:
    """Wraps a publisher. Sends the unstored alerts first, over the publisher's connection."""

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
            with suppress(Exception):  # The publisher will get the same error, and reports it.
                self._destination.send([Entry(UNSTORED_ID, self._station, each) for each in unsent], newest=True)
                self._sent.update(unsent)
                self._next_try_s = 0.0
        return min(self._publisher.step(store, alerts), _RETRY_S if unstored else float("inf"))


class RemadeAfterStandIn:
    """Wraps a notifier, and creates it again when the real store replaces the empty stand-in store.

    With the state that it took from the stand-in, the notifier would report every alert in the store's history.
    """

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
