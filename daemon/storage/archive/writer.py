"""Writes the archive's items, and runs the retention between them. An item that is not written leaves a gap."""

import logging
import sqlite3
from collections.abc import Callable

from acquisition.clock import Clock, is_plausible
from daemon.config.schema import Config
from daemon.records.text import iso_time, storable_text
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.archive.index import ArchiveIndex
from daemon.storage.archive.items import Item
from daemon.storage.archive.retention import Retention
from daemon.storage.archive.write_queue import MOST_WAITING_BYTES, WriteQueue
from daemon.storage.store.store import Store

logger = logging.getLogger(__name__)

_DAY_S = 86400
_TIDY_EVERY_S = 300
_IDLE_S = 0.2
_RETRY_STORE_S = 5.0
_LOSS_ALERT_LASTS_S = 900  # A loss takes only a moment, but its alert must stay raised long enough to be notified.


class ArchiveWriter:
    """The job that writes the archive.

    `expired_before_s(days)` returns the time before which data is older than `days`, or None if the time is unknown.
    """

    name = "archive"
    alert_types = (
        AlertType(
            "disk",
            "The disk is nearly full",
            "Free some space before [old data is deleted](storage.md#when-room-runs-out)",
        ),
        AlertType(
            "archive",
            "The archive cannot be written or copied, is near its size limit, loses items, or has an item that is "
            "damaged or cannot be deleted",
            "The message says which",
        ),
    )

    def __init__(
        self,
        config: Config,
        shelf: ArchiveIndex,
        free_bytes: Callable[[], int],
        clock: Clock,
        expired_before_s: Callable[[float], float | None] | None = None,
    ) -> None:
        self._station, self._index, self._clock = config.station.name, shelf, clock
        self._retention = Retention(config, shelf, free_bytes, expired_before_s or self._by_a_synchronised_clock)
        self._queue, self._overflows_reported = WriteQueue(), 0
        self._since_tidy, self._more_to_delete = Stopwatch(clock, _TIDY_EVERY_S), False
        self._since_store_failed = Stopwatch(clock, _RETRY_STORE_S)
        self._since_loss = {"queue": Stopwatch(clock), "item": Stopwatch(clock)}

    def put(self, item: Item) -> None:
        """Queue an item without blocking. Safe to call from any thread."""
        self._queue.put(item)

    def step(self, store: Store, alerts: Alerts) -> float:
        try:
            if self._since_tidy.lap(_TIDY_EVERY_S) or self._more_to_delete:
                self._tidy(store, alerts)
        finally:  # Write the waiting items even if retention raised an exception.
            while item := self._queue.take():
                self._write(item, store, alerts)
            self._report_losses(alerts)
            self._in_store(lambda: self._queue.commit_gaps(store, self._station))
        return _IDLE_S

    def close(self) -> None:
        """Nothing to close, because each item's files are closed when they have been written."""

    def _tidy(self, store: Store, alerts: Alerts) -> None:
        self._more_to_delete = False  # After an exception, do not try again immediately.
        more = self._in_store(lambda: self._retention.tidy(store, alerts))
        self._more_to_delete = more is None or more

    def _in_store(self, work: Callable[[], bool | None]) -> bool | None:
        """Run `work`. Returns None if the store is locked or full; the station itself reports that."""
        if self._since_store_failed.elapsed_s < _RETRY_STORE_S:
            return None
        try:
            return work()
        except sqlite3.OperationalError as error:
            logger.warning("the archive cannot use the store: %s", error)
            self._since_store_failed.reset()
            return None

    def _write(self, item: Item, store: Store, alerts: Alerts) -> None:
        try:
            if not self._has_room(store, alerts):
                self._queue.lose(item, "disk")
                return
            self._index.add(item)
        except OSError as error:
            self._queue.lose(item, "disk")
            alerts.set("archive", "writing", storable_text(f"The archive cannot be written ({error}). Check the disk."))
        except Exception as error:
            logger.error("an item cannot be archived", exc_info=error)
            self._queue.lose(item, "damaged")
            message = f"The {item.kind} item of {iso_time(item.time_s)} cannot be archived ({error!r:.200})."
            self._report_loss("item", f"{message} Check the log.", alerts)
        else:
            alerts.clear("archive", "writing")

    def _has_room(self, store: Store, alerts: Alerts) -> bool:
        if self._retention.is_short_of_room(store):
            self._tidy(store, alerts)  # An old item is deleted rather than the new one.
        return not self._retention.is_over_budget and not self._retention.is_short_of_room(store)

    def _report_loss(self, subject: str, message: str, alerts: Alerts) -> None:
        self._since_loss[subject].reset()
        alerts.set("archive", subject, storable_text(message))

    def _report_losses(self, alerts: Alerts) -> None:
        if (overflows := self._queue.overflows) > self._overflows_reported:
            self._overflows_reported = overflows
            message = f"Items were lost because over {MOST_WAITING_BYTES / 1e6:g} MB were waiting to be written."
            self._report_loss("queue", f"{message} Check the disk's speed and the computer's load.", alerts)
        for subject, since_loss in self._since_loss.items():
            if since_loss.elapsed_s > _LOSS_ALERT_LASTS_S:
                alerts.clear("archive", subject, "No more items have been lost")

    def _by_a_synchronised_clock(self, days: float) -> float | None:
        now_s = self._clock.now_s()
        return now_s - _DAY_S * days if is_plausible(now_s) and self._clock.state().synchronised else None
