"""Copies the records of a damaged store into the store that replaced it.

The records keep their ids, which are lower than those of the new store. So no record is stored twice, and no old record
counts as the last one stored.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

from acquisition.clock import is_plausible
from daemon.records import RECORD_TYPES, Alert, Baseline, Gap, Record
from daemon.storage.store.backlog import known_destinations
from daemon.storage.store.damage import RECOVERED, Note, insert_old, unrecovered
from daemon.storage.store.salvage import Salvage
from daemon.storage.store.store import ID_FLOORS, Entry, Store

WHOLE_STORE = "store"  # the source of the gap that covers a damaged store until it is recovered
_BATCH_ROWS = 1000  # A running station waits for each batch.
_STATES = (Alert, Baseline)


@dataclass
class Outcome:
    """The result of the recovery for one kind of record.

    `lost` may include rows that retention had deleted. It is None if even the ids are unknown.
    """

    kind: str
    read: int = 0
    added: int = 0
    lost: int | None = 0
    lost_spans_s: list[tuple[float, float]] = field(default_factory=list)


class _Run(NamedTuple):
    """Rows with consecutive ids."""

    first_id: int
    last_id: int
    first_s: float
    last_s: float


def recover(salvage: Salvage, name: str, store: Store) -> list[Outcome]:
    """Recover the damaged store `name`. Safe to repeat after an interruption, and while the station is running."""
    return _Recovery(salvage, name, store).run()


class _Recovery:
    def __init__(self, salvage: Salvage, name: str, store: Store) -> None:
        self._salvage, self._name, self._store = salvage, name, store
        self._note = Note.of(name, store.settings())
        self._outcomes = {kind: Outcome(kind) for kind in RECORD_TYPES}
        self._runs: dict[str, list[_Run]] = defaultdict(list)
        self._states: list[Entry[Record]] = []
        cursors = salvage.bookkeeping("cursors", str, str, int)
        self._cursors = {(destination, kind): last_id for destination, kind, last_id in cursors}
        self._postponed = salvage.bookkeeping("backlogs", str, str, int, int)
        self._destinations = sorted({*known_destinations(store), *(each[0] for each in cursors)})

    def run(self) -> list[Outcome]:
        seen: set[int] = set()
        broken: list[type[Record]] = []
        for record_type in RECORD_TYPES.values():
            entries = self._salvage.entries(record_type, seen=seen)
            while batch := list(islice(entries, _BATCH_ROWS)):
                self._take(list(filter(None, batch)))
                if not all(batch) and record_type not in broken:
                    broken.append(record_type)
        for strays in self._salvage.strays(broken, seen) if broken else []:
            self._take(strays)
        for record_type in broken:
            self._find_losses(record_type.kind)
        self._finish()
        return [each for each in self._outcomes.values() if each.read or each.lost_spans_s]

    def _take(self, entries: Sequence[Entry[Record]]) -> None:
        """Recover a batch of entries, which must all be of one kind."""
        # An id above the new store's floor is corrupt, and its row would be mistaken for the newest record.
        entries = [each for each in entries if each.id <= self._note.floors.get(each.record.kind, each.id)]
        if not entries:
            return
        self._runs[entries[0].record.kind] += _joined(_run_of(each) for each in entries)
        if isinstance(entries[0].record, _STATES):
            self._states += entries
        else:
            with self._store.connection:
                self._insert(entries)

    def _insert(self, entries: Sequence[Entry[Record]]) -> None:
        """Insert the entries, and queue the undelivered ones for each destination.

        Both happen in one transaction, so that retention cannot mistake the entries for delivered ones.
        """
        kind, execute = entries[0].record.kind, self._store.connection.execute
        self._outcomes[kind].added += insert_old(self._store, entries)
        for destination in self._destinations:
            key = [destination, kind]
            cursor = self._cursors.get((destination, kind), 0)
            ranges = [range(each[2], each[3] + 1) for each in self._postponed if each[:2] == key]
            waiting = (each for each in entries if each.id > cursor or any(each.id in ids for ids in ranges))
            for run in _joined(map(_run_of, waiting)):
                where = "WHERE destination = ? AND kind = ? AND last_id = ?"
                if not execute(f"UPDATE backlogs SET last_id = ? {where}", [run[1], *key, run[0] - 1]).rowcount:
                    execute("INSERT INTO backlogs VALUES (?, ?, ?, ?)", [*key, run.first_id, run.last_id])

    def _find_losses(self, kind: str) -> None:
        """A missing id is a lost row. Its time lies between those of its neighbours."""
        last_ids, outcome = self._salvage.last_ids(), self._outcomes[kind]
        runs, (from_s, until_s) = _joined(self._runs[kind]), self._span_s()
        if last_ids is not None and not last_ids.get(kind) and not runs:
            return  # It never had a row.
        highest_id = runs[-1].last_id if runs else 0
        end_id = highest_id + 2 if last_ids is None else last_ids.get(kind, 0) + 1
        lost = 0
        for before, after in pairwise([_Run(0, 0, from_s, from_s), *runs, _Run(end_id, end_id, until_s, until_s)]):
            # The ids jump where an earlier store was replaced. The ids below the jump belong to that earlier store.
            floors = [each for each in self._earlier_floors(kind) if before.last_id <= each < after.first_id]
            if (missing := after.first_id - max([before.last_id, *floors]) - 1) > 0:
                lost += missing
                outcome.lost_spans_s.append((min(before.last_s, after.first_s), max(before.last_s, after.first_s)))
        outcome.lost = None if last_ids is None else lost

    def _earlier_floors(self, kind: str) -> Iterator[int]:
        settings = self._salvage.settings()
        for name in settings:
            yield Note.of(name.partition(":")[2], settings).floors.get(kind, 0)

    def _span_s(self) -> tuple[float, float]:
        """The time span of the damaged store. Its newest rows may be lost, so the span includes the store's gap."""
        times_s = [time_s for runs in self._runs.values() for run in runs for time_s in run[2:]]
        times_s += [time_s for gap in self._whole_gaps() for time_s in (gap.time_s, gap.time_s + gap.duration_s)]
        times_s = list(filter(is_plausible, times_s)) or [time.time()]
        return min(times_s), max(times_s)

    def _whole_gaps(self) -> list[Gap]:
        found = self._store.at(Gap, self._note.from_s) if self._note.from_s else []
        return [gap for gap in found if (gap.source, gap.cause) == (WHOLE_STORE, "damaged")]

    def _finish(self) -> None:
        """Finish in one transaction, so that the station never sees an old alert or baseline as the current one."""
        store, execute = self._store, self._store.connection.execute
        for kind, runs in self._runs.items():
            self._outcomes[kind].read = sum(run.last_id - run.first_id + 1 for run in _joined(runs))
        execute("BEGIN IMMEDIATE")
        for record_type in _STATES:
            self._insert_states(record_type)
        for row in self._salvage.bookkeeping("set_aside", str, str, int, int, str):
            execute("INSERT INTO set_aside (destination, kind, first_id, last_id, reason) VALUES (?, ?, ?, ?, ?)", row)
        is_last = all(path.name == self._name for path in unrecovered(store))
        if is_last:  # From now on, a new destination gets the old records too.
            for kind, floor in store.id_floors().items():
                rows = ([destination, kind, floor] for destination in self._destinations)
                store.connection.executemany("INSERT OR IGNORE INTO cursors VALUES (?, ?, ?)", rows)
            execute("DELETE FROM settings WHERE name = ?", [ID_FLOORS])
        self._record_gaps(is_last)
        store.staged_settings[RECOVERED + self._name] = 1
        store.commit()

    def _insert_states(self, record_type: type[Alert | Baseline]) -> None:
        store, now_s = self._store, time.time()
        current = {_key(each): each for each in store.last_of_each(record_type)}
        if entries := [each for each in self._states if isinstance(each.record, record_type)]:
            self._insert(entries)
        for last in store.last_of_each(record_type):
            if last == (before := current.get(_key(last))):
                continue
            if before:
                store.add(before.model_copy(update={"time_s": now_s}))
            elif isinstance(last, Baseline):
                store.add(last.model_copy(update={"time_s": now_s, "response_db": None}))
            elif isinstance(last, Alert) and last.state == "raised":
                message = f"It was raised in {self._name}, and has not been raised since."
                store.add(last.model_copy(update={"time_s": now_s, "state": "cleared", "message": message}))

    def _record_gaps(self, is_last: bool) -> None:
        store = self._store
        if is_last and any(self._runs.values()):
            # The exact gaps replace the gap for the whole store. It is stored again with a length of 0, which
            # overwrites its point in InfluxDB.
            for gap in self._whole_gaps()[:1]:
                store.connection.execute("DELETE FROM gaps WHERE time_s = ? AND source = ?", [gap.time_s, gap.source])
                store.add(gap.model_copy(update={"duration_s": 0.0}))
        for outcome in self._outcomes.values():
            for from_s, until_s in dict(sorted(outcome.lost_spans_s)).items():
                store.add(Gap(time_s=from_s, source=outcome.kind, duration_s=until_s - from_s, cause="damaged"))


def _key(record: Record) -> tuple[object, ...]:
    return tuple(getattr(record, name) for name in record.key)


def _run_of(entry: Entry[Record]) -> _Run:
    return _Run(entry.id, entry.id, entry.record.time_s, entry.record.time_s)


def _joined(runs: Iterable[_Run]) -> list[_Run]:
    joined: list[_Run] = []
    for run in sorted(runs):
        if not joined or run.first_id > joined[-1].last_id + 1:
            joined.append(run)
        elif run.last_id > joined[-1].last_id:
            joined[-1] = joined[-1]._replace(last_id=run.last_id, last_s=run.last_s)
    return joined
