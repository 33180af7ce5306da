"""Writes the archive's items, and keeps the archive and the store within their room.

On a disk that fills up, an alert comes first. Then go the items that have a far copy, then the others, and then old
levels. Results and roll-ups are never deleted. Whatever is lost for lack of room leaves a gap record.
"""

import json
from collections import deque
from collections.abc import Callable

from acquisition.clock import Clock, is_plausible
from daemon.archive.items import ABOUT_FILE, Item
from daemon.archive.shelf import Shelf, Shelved
from daemon.config.schema import Config
from daemon.records import Gap
from daemon.runtime.stopwatch import Stopwatch
from daemon.services.alerts import Alerts
from daemon.store.pruning import BULK, delete_delivered, delete_oldest, spare_bytes
from daemon.store.store import Store

_DAY_S = 86400
_TIDY_EVERY_S = 300
_MOST_WAITING = 8
_ALERT_ABOVE, _CLEAR_BELOW = 0.9, 0.8  # of the budget
_STORE_ROOM_BYTES = 50_000_000


class Keeper:
    """`expired_before_s` turns a number of days into the time before which data is that old, or None if unknown."""

    name = "archive"

    def __init__(
        self,
        config: Config,
        shelf: Shelf,
        free_bytes: Callable[[], int],
        clock: Clock,
        expired_before_s: Callable[[float], float | None] | None = None,
    ) -> None:
        self._expired_before_s = expired_before_s or self._by_a_synchronised_clock
        self._config, self._shelf, self._free_bytes, self._clock = config, shelf, free_bytes, clock
        self._keep_free_bytes, self._budget_bytes = 1e9 * config.storage.keep_free_gb, 1e9 * config.archive.budget_gb
        self._waiting: deque[Item] = deque()
        self._dropped: deque[Gap] = deque(maxlen=10_000)
        self._since_tidy = Stopwatch(clock, _TIDY_EVERY_S)
        self._over_budget = self._more_to_delete = False

    def put(self, item: Item) -> None:
        """From any thread. It does not wait."""
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append(item)
        else:
            self._dropped.append(_gap(item.kind, item.time_s, item.duration_s))

    def step(self, store: Store, alerts: Alerts) -> float:
        if self._since_tidy.lap(_TIDY_EVERY_S) or self._more_to_delete:
            self._more_to_delete = self._tidy(store, alerts)
        while self._waiting:
            self._write(self._waiting.popleft(), alerts)
        while self._dropped:
            store.add(self._dropped.popleft())
        return 0.2 if self._more_to_delete else 1.0

    def close(self) -> None:
        """Every item is closed when it has been written."""

    def _write(self, item: Item, alerts: Alerts) -> None:
        if self._over_budget or self._free_bytes() < self._keep_free_bytes:
            self._dropped.append(_gap(item.kind, item.time_s, item.duration_s))
            return
        try:
            self._shelf.add(item)
        except OSError as error:
            self._dropped.append(_gap(item.kind, item.time_s, item.duration_s))
            alerts.set("archive", "writing", f"The archive cannot be written ({error}). Check the disk.")
        else:
            alerts.clear("archive", "writing")

    def _tidy(self, store: Store, alerts: Alerts) -> bool:
        """Returns whether there is more to do. The store is pruned in small steps, so that the station can commit."""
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
        self._expire_items()
        self._keep_to_budget(alerts)
        return self._make_room(store) | self._expire_levels(store)

    def _expire_items(self) -> None:
        archive = self._config.archive
        if archive.keep_days is not None and (before_s := self._expired_before_s(archive.keep_days)) is not None:
            for item in self._shelf.items():
                is_old = is_plausible(item.time_s) and item.time_s < before_s
                if is_old and (item.copied or not archive.has_far_end):
                    self._shelf.delete(item)

    def _keep_to_budget(self, alerts: Alerts) -> None:
        items = self._shelf.items()
        used_bytes = sum(item.size_bytes for item in items)
        for item in items:
            if item.copied and used_bytes > self._budget_bytes:
                self._shelf.delete(item)
                used_bytes -= item.size_bytes
        self._over_budget = used_bytes > self._budget_bytes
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
        if self._free_bytes() >= self._keep_free_bytes:
            return False
        for item in sorted(self._shelf.items(), key=lambda item: not item.copied):
            if not item.copied:
                store.add(_gap(item.name.parts[0], item.time_s, self._duration_s(item)))
            self._shelf.delete(item)
            if self._free_bytes() >= self._keep_free_bytes:
                return False
        # The store's file does not shrink, but it uses its empty pages again.
        return spare_bytes(store) < _STORE_ROOM_BYTES and sum(delete_oldest(store, kind) for kind in BULK) > 0

    def _expire_levels(self, store: Store) -> bool:
        days = self._config.storage.levels_days
        if days is None or (before_s := self._expired_before_s(days)) is None:
            return False
        more = False
        for kind in BULK:
            destinations = [each.name for each in self._config.destinations if kind.kind in each.kinds]
            more |= delete_delivered(store, kind, before_s, destinations)
        return more

    def _by_a_synchronised_clock(self, days: float) -> float | None:
        now_s = self._clock.now_s()
        return now_s - _DAY_S * days if is_plausible(now_s) and self._clock.state().synchronised else None

    def _duration_s(self, item: Shelved) -> float:
        try:
            return float(json.loads((self._shelf.folder(item) / ABOUT_FILE).read_text())["duration_s"])
        except (OSError, ValueError, KeyError):
            return 0.0


def _gap(kind: str, time_s: float, duration_s: float) -> Gap:
    return Gap(time_s=time_s, source=f"archive:{kind}", duration_s=duration_s, cause="disk")
