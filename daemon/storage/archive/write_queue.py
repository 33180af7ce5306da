"""The items that wait to be written, and the gaps for those that never will be."""

import threading
from collections import deque

from daemon.records import Gap, GapCause
from daemon.storage.archive.items import Item
from daemon.storage.store.gaps import commit_gaps, make_gap
from daemon.storage.store.store import Store

MOST_WAITING_BYTES = 200_000_000
_ABOUT_BYTES = 50_000  # A generous guess at an item's description, as Python objects.
_MOST_GAPS = 10_000
_GAPS_AT_A_TIME = 100


class WriteQueue:
    """Any thread may call `put`. The other methods are only for the archive writer's thread."""

    def __init__(self) -> None:
        self.overflows = 0
        self._lock = threading.Lock()
        self._items: deque[Item] = deque()
        self._waiting_bytes = 0
        self._gaps: list[Gap] = []

    def put(self, item: Item) -> None:
        with self._lock:
            # An empty queue accepts an item of any size, because the item is in memory already.
            if not self._items or self._waiting_bytes + _size_bytes(item) <= MOST_WAITING_BYTES:
                self._items.append(item)
                self._waiting_bytes += _size_bytes(item)
                return
            self.overflows += 1
        self.lose(item, "overload")

    def take(self) -> Item | None:
        with self._lock:
            if not self._items:
                return None
            self._waiting_bytes -= _size_bytes(self._items[0])
            return self._items.popleft()

    def lose(self, item: Item, cause: GapCause) -> None:
        gap = item_gap(item.kind, item.time_s, item.duration_s, cause)
        with self._lock:
            if len(self._gaps) >= _MOST_GAPS:  # The store has not been written for months. Widen a gap instead.
                for index in range(len(self._gaps) - 1, _GAPS_AT_A_TIME, -1):
                    if (self._gaps[index].source, self._gaps[index].cause) == (gap.source, cause):
                        gap = _spanning(self._gaps.pop(index), gap)
                        break
            self._gaps.append(gap)

    def commit_gaps(self, store: Store, station: str) -> None:
        """Store the gaps of the lost items. If this raises sqlite3.Error, they are kept for the next attempt."""
        while gaps := self._gaps[:_GAPS_AT_A_TIME]:
            commit_gaps(store, station, gaps)
            with self._lock:
                del self._gaps[: len(gaps)]


def item_gap(kind: str, time_s: float, duration_s: float, cause: GapCause) -> Gap:
    return make_gap(f"archive:{kind}", time_s, duration_s, cause)


def _size_bytes(item: Item) -> int:
    return _ABOUT_BYTES + (0 if item.audio is None else item.audio.nbytes) + sum(map(len, item.raw.values()))


def _spanning(*gaps: Gap) -> Gap:
    from_s, until_s = min(each.time_s for each in gaps), max(each.time_s + each.duration_s for each in gaps)
    return make_gap(gaps[0].source, from_s, until_s - from_s, gaps[0].cause)
