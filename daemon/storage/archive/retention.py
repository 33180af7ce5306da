"""Keeps the archive and the store within their limits of age and disk space.

When the disk fills up, an alert is raised first. Data is then deleted in this order: items that have a remote copy, the
other items, the levels in `untimed/`, and old levels. Results and roll-ups are never deleted. Data that is lost for
lack of space leaves a gap record, which is written to the disk before the data is deleted.
"""

import math
import os
import shutil
import sqlite3
from collections.abc import Callable
from pathlib import Path

from acquisition.clock import is_plausible
from daemon.config.schema import Config
from daemon.records.text import storable_text
from daemon.runtime.alerts import Alerts
from daemon.storage.archive.index import ArchiveIndex, IndexedItem
from daemon.storage.archive.write_queue import item_gap
from daemon.storage.store.gaps import commit_gaps
from daemon.storage.store.pruning import BULK, STEADY_S, delete_delivered, delete_oldest, shrink, spare_bytes
from daemon.storage.store.store import Store
from daemon.storage.store.untimed_pruning import UntimedPruning

_ALERT_ABOVE, _CLEAR_BELOW = 0.9, 0.8  # of the budget
_ITEMS_AT_A_TIME = 200
# Shares of storage.keep_free_gb: how much of it may be empty pages in the store, and how much is freed at a time by
# deleting old levels.
_MOST_IN_STORE, _FREED_IN_STORE = 0.75, 0.5
_LEAST_FREED_BYTES, _STORE_ROOM_BYTES = 2_000_000, 50_000_000


class Retention:
    def __init__(
        self,
        config: Config,
        shelf: ArchiveIndex,
        free_bytes: Callable[[], int],
        expired_before_s: Callable[[float], float | None],
    ) -> None:
        self._config, self._index, self._free_bytes = config, shelf, free_bytes
        self._expired_before_s = expired_before_s
        self._keep_free_bytes, self._budget_bytes = 1e9 * config.storage.keep_free_gb, 1e9 * config.archive.budget_gb
        self._untimed = UntimedPruning(config.station.name)
        self._undeletable: dict[Path, OSError] = {}
        self._is_deleting_levels = False
        self.is_over_budget = False

    def is_short_of_room(self, store: Store) -> bool:
        """Whether free space is short.

        The store's empty pages count as free, because the store reuses them. Most stores never return them to the disk.
        """
        missing_bytes = self._keep_free_bytes - self._free_bytes()
        return missing_bytes > 0 and missing_bytes > min(spare_bytes(store), _MOST_IN_STORE * self._keep_free_bytes)

    def tidy(self, store: Store, alerts: Alerts) -> bool:
        """Do one small step, so that the station can commit between steps. Returns whether there is more to do."""
        was_raised, free_bytes = alerts.is_raised("disk"), self._free_bytes()
        if free_bytes < 2 * self._keep_free_bytes:
            message = (
                f"Only {free_bytes / 1e9:.2f} GB are free. Below {self._keep_free_bytes / 1e9:g} GB, audio and then "
                "old levels are deleted. Make room, or set storage.levels_days and archive.keep_days."
            )
            alerts.set("disk", "data", message)
            if not was_raised:
                return True
        elif free_bytes > 2.2 * self._keep_free_bytes:
            alerts.clear("disk", "data")
        more = self._expire_items()
        self._keep_to_budget(alerts)
        more |= self._make_room(store)
        self._report_undeletable(alerts)
        self._turn_traces_into_gaps(store)
        more |= self._expire_levels(store)
        return more | (alerts.is_raised("disk") and spare_bytes(store) > self._keep_free_bytes and shrink(store))

    def _expire_items(self) -> bool:
        archive = self._config.archive
        if archive.keep_days is None or (before_s := self._expired_before_s(archive.keep_days)) is None:
            return False
        expired = [
            item
            for item in self._index.items()
            if is_plausible(item.time_s) and item.time_s < before_s and (item.copied or not archive.has_far_end)
        ]
        for item in expired[:_ITEMS_AT_A_TIME]:
            self._delete(item)
        return len(expired) > _ITEMS_AT_A_TIME

    def _keep_to_budget(self, alerts: Alerts) -> None:
        items = self._index.items()
        used_bytes = sum(item.size_bytes for item in items)
        for item in items:
            if item.copied and used_bytes > self._budget_bytes:
                self._delete(item)
                used_bytes -= item.size_bytes
        self.is_over_budget = used_bytes > self._budget_bytes
        share = sum(item.size_bytes for item in items if not item.copied) / self._budget_bytes
        if share > _ALERT_ABOVE:
            message = (
                f"Items without a remote copy fill {share:.0%} of archive.budget_gb. Archiving pauses at 100%. "
                "Check the remote copy, raise the budget, or set archive.keep_days."
            )
            alerts.set("archive", "budget", message)
        elif share < _CLEAR_BELOW:
            alerts.clear("archive", "budget")

    def _make_room(self, store: Store) -> bool:
        if not self._is_deleting_levels:
            items = self._index.items() if self.is_short_of_room(store) else []
            for item in sorted(items, key=lambda item: not item.copied)[:_ITEMS_AT_A_TIME]:
                self._delete_for_space(item, store)
                if not self.is_short_of_room(store):
                    break
            if not self.is_short_of_room(store):
                return False
            time_is_known = self._expired_before_s(0) is not None
            if len(items) > _ITEMS_AT_A_TIME or self._untimed.step(store, time_is_known):
                return True
        self._is_deleting_levels = self._delete_levels(store)
        return self._is_deleting_levels

    def _delete_levels(self, store: Store) -> bool:
        """Delete old levels until archiving can continue. Returns whether any were deleted.

        If something else has filled the disk, free only the space that the store needs.
        """
        missing_bytes = self._keep_free_bytes - self._free_bytes()
        wanted_bytes = _FREED_IN_STORE * self._keep_free_bytes + missing_bytes
        if wanted_bytes <= 0:
            return False  # Space has been freed in the meantime.
        if missing_bytes > _MOST_IN_STORE * self._keep_free_bytes:
            wanted_bytes = min(_FREED_IN_STORE * self._keep_free_bytes, _STORE_ROOM_BYTES)
        if spare_bytes(store) >= max(wanted_bytes, _LEAST_FREED_BYTES):
            return False
        if (before_s := self._expired_before_s(1)) is None:  # The time is unknown, so any jump may be a clock error.
            return sum(delete_oldest(store, kind, math.inf, STEADY_S) for kind in BULK) > 0
        return sum(delete_oldest(store, kind, before_s) for kind in BULK) > 0

    def _expire_levels(self, store: Store) -> bool:
        days = self._config.storage.levels_days
        if days is None or (before_s := self._expired_before_s(days)) is None:
            return False
        more = False
        for kind in BULK:
            destinations = [each.name for each in self._config.destinations if kind.kind in each.kinds]
            more |= delete_delivered(store, kind, before_s, destinations)
        return more

    def _delete_for_space(self, item: IndexedItem, store: Store) -> None:
        if item.copied:
            return self._delete(item)
        gap = item_gap(item.name.parts[0], item.time_s, self._index.duration_s(item), "disk")
        try:
            commit_gaps(store, self._config.station.name, [gap])
        except sqlite3.OperationalError as error:
            if not getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise
            return self._delete(item, leave_trace=True)  # There is space for the gap only after the deletion.
        return self._delete(item)

    def _turn_traces_into_gaps(self, store: Store) -> None:
        for trace in self._index.traces():
            if trace.folder not in self._undeletable:
                gap = item_gap(trace.kind, trace.time_s, trace.duration_s, "disk" if trace.was_written else "stopped")
                commit_gaps(store, self._config.station.name, [gap])
                try:
                    shutil.rmtree(trace.folder)
                except OSError as error:
                    self._undeletable[trace.folder] = error

    def _delete(self, item: IndexedItem, leave_trace: bool = False) -> None:
        try:
            self._index.delete(item, leave_trace)
        except OSError as error:
            self._undeletable[Path(error.filename or self._index.folder(item))] = error

    def _report_undeletable(self, alerts: Alerts) -> None:
        self._undeletable = {path: error for path, error in self._undeletable.items() if os.path.lexists(path)}
        for path, error in self._undeletable.items():
            message = f"{path} cannot be deleted ({error.strerror}). Check the disk and the owner, then delete it."
            alerts.set("archive", "deleting", storable_text(message))
        if not self._undeletable:
            alerts.clear("archive", "deleting")
