"""Keeps the archive and the store within their age limits and their room.

On a disk that fills up, an alert comes first. Then go the items that have a far copy, then the others, then the levels
in `untimed/`, and then old levels. Results and roll-ups are never deleted. Whatever is lost for lack of room leaves a
gap record, which is on the disk before the loss.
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
# Shares of storage.keep_free_gb: how much of it may be empty pages in the store, and how much old levels free at once.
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
        self._config, self._shelf, self._free_bytes = config, shelf, free_bytes
        self._expired_before_s = expired_before_s
        self._keep_free_bytes, self._budget_bytes = 1e9 * config.storage.keep_free_gb, 1e9 * config.archive.budget_gb
        self._untimed = UntimedPruning(config.station.name)
        self._undeletable: dict[Path, OSError] = {}
        self._is_deleting_levels = False
        self.is_over_budget = False

    def is_short_of_room(self, store: Store) -> bool:
        """The store's empty pages count as room. It uses them again, but most stores never give them back."""
        missing_bytes = self._keep_free_bytes - self._free_bytes()
        return missing_bytes > 0 and missing_bytes > min(spare_bytes(store), _MOST_IN_STORE * self._keep_free_bytes)

    def tidy(self, store: Store, alerts: Alerts) -> bool:
        """Returns whether there is more to do. It works in small steps, so that the station can commit."""
        was_told, free_bytes = alerts.is_raised("disk"), self._free_bytes()
        if free_bytes < 2 * self._keep_free_bytes:
            message = (
                f"Only {free_bytes / 1e9:.2f} GB are free. Below {self._keep_free_bytes / 1e9:g} GB, audio and then "
                "old levels are deleted. Make room, or set storage.levels_days and archive.keep_days."
            )
            alerts.set("disk", "data", message)
            if not was_told:
                return True
        elif free_bytes > 2.2 * self._keep_free_bytes:
            alerts.clear("disk", "data")
        more = self._expire_items()
        self._keep_to_budget(alerts)
        more |= self._make_room(store)
        self._tell_of_undeletable(alerts)
        self._turn_traces_into_gaps(store)
        more |= self._expire_levels(store)
        return more | (alerts.is_raised("disk") and spare_bytes(store) > self._keep_free_bytes and shrink(store))

    def _expire_items(self) -> bool:
        archive = self._config.archive
        if archive.keep_days is None or (before_s := self._expired_before_s(archive.keep_days)) is None:
            return False
        expired = [
            item
            for item in self._shelf.items()
            if is_plausible(item.time_s) and item.time_s < before_s and (item.copied or not archive.has_far_end)
        ]
        for item in expired[:_ITEMS_AT_A_TIME]:
            self._delete(item)
        return len(expired) > _ITEMS_AT_A_TIME

    def _keep_to_budget(self, alerts: Alerts) -> None:
        items = self._shelf.items()
        used_bytes = sum(item.size_bytes for item in items)
        for item in items:
            if item.copied and used_bytes > self._budget_bytes:
                self._delete(item)
                used_bytes -= item.size_bytes
        self.is_over_budget = used_bytes > self._budget_bytes
        share = sum(item.size_bytes for item in items if not item.copied) / self._budget_bytes
        if share > _ALERT_ABOVE:
            message = (
                f"Items without a far copy fill {share:.0%} of archive.budget_gb, and beyond it no more are kept. "
                "Check the far end, raise the budget, or set archive.keep_days."
            )
            alerts.set("archive", "budget", message)
        elif share < _CLEAR_BELOW:
            alerts.clear("archive", "budget")

    def _make_room(self, store: Store) -> bool:
        if not self._is_deleting_levels:
            items = self._shelf.items() if self.is_short_of_room(store) else []
            for item in sorted(items, key=lambda item: not item.copied)[:_ITEMS_AT_A_TIME]:
                self._give_up(item, store)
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
        """So many that archiving can go on. If something else has filled the disk, only what the store needs."""
        missing_bytes = self._keep_free_bytes - self._free_bytes()
        wanted_bytes = _FREED_IN_STORE * self._keep_free_bytes + missing_bytes
        if wanted_bytes <= 0:
            return False  # Someone has made room meanwhile.
        if missing_bytes > _MOST_IN_STORE * self._keep_free_bytes:
            wanted_bytes = min(_FREED_IN_STORE * self._keep_free_bytes, _STORE_ROOM_BYTES)
        if spare_bytes(store) >= max(wanted_bytes, _LEAST_FREED_BYTES):
            return False
        if (before_s := self._expired_before_s(1)) is None:  # Then any step of the time may be a wrong clock.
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

    def _give_up(self, item: IndexedItem, store: Store) -> None:
        if item.copied:
            return self._delete(item)
        gap = item_gap(item.name.parts[0], item.time_s, self._shelf.duration_s(item), "disk")
        try:
            commit_gaps(store, self._config.station.name, [gap])
        except sqlite3.OperationalError as error:
            if not getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise
            return self._delete(item, leave_trace=True)  # Only the deletion makes room for the gap.
        return self._delete(item)

    def _turn_traces_into_gaps(self, store: Store) -> None:
        for trace in self._shelf.traces():
            if trace.folder not in self._undeletable:
                gap = item_gap(trace.kind, trace.time_s, trace.duration_s, "disk" if trace.was_written else "stopped")
                commit_gaps(store, self._config.station.name, [gap])
                try:
                    shutil.rmtree(trace.folder)
                except OSError as error:
                    self._undeletable[trace.folder] = error

    def _delete(self, item: IndexedItem, leave_trace: bool = False) -> None:
        try:
            self._shelf.delete(item, leave_trace)
        except OSError as error:
            self._undeletable[Path(error.filename or self._shelf.folder(item))] = error

    def _tell_of_undeletable(self, alerts: Alerts) -> None:
        self._undeletable = {path: error for path, error in self._undeletable.items() if os.path.lexists(path)}
        for path, error in self._undeletable.items():
            message = f"{path} cannot be deleted ({error.strerror}). Check the disk and the owner, then delete it."
            alerts.set("archive", "deleting", storable_text(message))
        if not self._undeletable:
            alerts.clear("archive", "deleting")
