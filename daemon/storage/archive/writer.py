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
_LOSS_TOLD_FOR_S = 900  # The loss is over at once, but a person is told only of an alert that lasts.


class ArchiveWriter:
    """`expired_before_s` turns a number of days into the time before which data is that old, or None if unknown."""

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
        self._station, self._shelf, self._clock = config.station.name, shelf, clock
        self._retention = Retention(config, shelf, free_bytes, expired_before_s or self._by_a_synchronised_clock)
        self._intake, self._overflows_told = WriteQueue(), 0
        self._since_tidy, self._more_to_delete = Stopwatch(clock, _TIDY_EVERY_S), False
        self._since_store_failed = Stopwatch(clock, _RETRY_STORE_S)
        self._since_loss = {"queue": Stopwatch(clock), "item": Stopwatch(clock)}

    def put(self, item: Item) -> None:
        """From any thread. It does not wait."""
        self._intake.put(item)

    def step(self, store: Store, alerts: Alerts) -> float:
        try:
            if self._since_tidy.lap(_TIDY_EVERY_S) or self._more_to_delete:
                self._tidy(store, alerts)
        finally:  # Not even a defect in the retention may keep the items waiting.
            while item := self._intake.take():
                self._write(item, store, alerts)
            self._tell_of_losses(alerts)
            self._in_store(lambda: self._intake.commit_gaps(store, self._station))
        return _IDLE_S

    def close(self) -> None:
        """Every item is closed when it has been written."""

    def _tidy(self, store: Store, alerts: Alerts) -> None:
        self._more_to_delete = False  # If it raises, it is not tried again at once.
        more = self._in_store(lambda: self._retention.tidy(store, alerts))
        self._more_to_delete = more is None or more

    def _in_store(self, work: Callable[[], bool | None]) -> bool | None:
        """None if the store is locked or full, which the station itself reports."""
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
                self._intake.lose(item, "disk")
                return
            self._shelf.add(item)
        except OSError as error:
            self._intake.lose(item, "disk")
            alerts.set("archive", "writing", storable_text(f"The archive cannot be written ({error}). Check the disk."))
        except Exception as error:
            logger.error("an item cannot be archived", exc_info=error)
            self._intake.lose(item, "damaged")
            message = f"The {item.kind} item of {iso_time(item.time_s)} cannot be archived ({error!r:.200})."
            self._tell_of_loss("item", f"{message} Check the log.", alerts)
        else:
            alerts.clear("archive", "writing")

    def _has_room(self, store: Store, alerts: Alerts) -> bool:
        if self._retention.is_short_of_room(store):
            self._tidy(store, alerts)  # An old item is deleted rather than the new one.
        return not self._retention.is_over_budget and not self._retention.is_short_of_room(store)

    def _tell_of_loss(self, subject: str, message: str, alerts: Alerts) -> None:
        self._since_loss[subject].reset()
        alerts.set("archive", subject, storable_text(message))

    def _tell_of_losses(self, alerts: Alerts) -> None:
        if (overflows := self._intake.overflows) > self._overflows_told:
            self._overflows_told = overflows
            message = f"Items came faster than they were written, and beyond {MOST_WAITING_BYTES / 1e6:g} MB were lost."
            self._tell_of_loss("queue", f"{message} Check the disk's speed and the computer's load.", alerts)
        for subject, since_loss in self._since_loss.items():
            if since_loss.elapsed_s > _LOSS_TOLD_FOR_S:
                alerts.clear("archive", subject, "No more items have been lost")

    def _by_a_synchronised_clock(self, days: float) -> float | None:
        now_s = self._clock.now_s()
        return now_s - _DAY_S * days if is_plausible(now_s) and self._clock.state().synchronised else None
