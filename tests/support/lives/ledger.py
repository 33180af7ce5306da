"""Rule 3: everything that a station has made is still there at the end, or has a gap, or was rightly deleted."""

import sqlite3
from contextlib import closing
from typing import NamedTuple

from daemon.storage.archive.index import ArchiveIndex
from tests.support.lives.site import DELIVERED_KINDS

_DAY_S = 86400
_LARGEST_HOLE_S = 0.05


class _Made(NamedTuple):
    time_s: float
    duration_s: float
    true_s: float
    laeq_db: float | None = None


def rows(folder, query):
    if not (folder / "farfield.sqlite3").exists():
        return []
    with closing(sqlite3.connect(folder / "farfield.sqlite3")) as store:
        table = query.split("FROM ")[1].split()[0]
        exists = store.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchall()
        return store.execute(query).fetchall() if exists else []


class Ledger:
    def __init__(self, computer, broken):
        self._computer, self._broken, self._start_s = computer, broken, computer.now_s
        self._channel = computer.config.microphones[0].name
        self._levels, self._items, self._last_id, self._once_untimed = {}, [], 0, set()
        self._clock, self._wrong_since_s, self._wrong_ids, self._found_out_ids = None, None, [], set()
        self._errors_s = 0, 0  # of the clock before its last step, and now

    def read_new_levels(self):
        """Returns the time and the LAeq of those that count as noise."""
        query = "SELECT id, time_s, duration_s, channel, activity, laeq_db FROM levels WHERE id > ?"
        noise, computer = [], self._computer
        self._follow_clock()
        for number, time_s, duration_s, channel, activity, laeq_db in computer.daemon.store.connection.execute(
            query, [self._last_id]
        ):
            self._last_id = number
            if channel == self._channel:
                self._levels[number] = _Made(time_s, duration_s, true_s := self._true_s(time_s), laeq_db)
                if min(abs(time_s - true_s), abs(computer.clock.error_s)) > 1000:
                    self._wrong_ids.append(number)
            if activity == "none" and laeq_db is not None:
                noise.append((time_s, laeq_db))
        return noise

    def _true_s(self, time_s):
        """A level can be stored just after a step of the clock, with a time from before it."""
        return min((time_s - each for each in self._errors_s), key=lambda each: abs(each - self._computer.now_s))

    def _follow_clock(self):
        """A station that sees its clock corrected knows which of its levels had a wrong time."""
        computer, clock = self._computer, self._computer.clock
        has_stepped = abs(clock.error_s - self._errors_s[1]) > 1
        self._errors_s = self._errors_s[1 if has_stepped else 0], clock.error_s
        is_right = abs(clock.error_s) < 0.001 and clock.state().synchronised and not computer.troubles["store fails"]
        if is_right and clock is self._clock and computer.now_s - self._wrong_since_s < 7 * _DAY_S:
            self._found_out_ids.update(self._wrong_ids)
        if is_right or clock is not self._clock:
            self._clock, self._wrong_since_s, self._wrong_ids = clock, computer.now_s, []

    def note_untimed(self):
        """Before a full disk empties it."""
        self._once_untimed |= self._read_untimed()

    def _read_untimed(self):
        query = f"SELECT time_s, laeq_db FROM levels WHERE channel = '{self._channel}'"
        return set(rows(self._computer.folder / "untimed", query))

    def note_item(self, item):
        self._items.append((item.kind, _Made(item.time_s, item.duration_s, item.time_s - self._computer.clock.error_s)))

    def check(self, shots_s):
        folder = self._computer.folder
        self._gaps = rows(folder, "SELECT source, time_s, duration_s FROM gaps")
        self._check_levels()
        self._check_items()
        recorded_s = {row[0] for each in (folder, folder / "untimed") for row in rows(each, _TRANSMISSIONS)}
        for slot_s in shots_s.keys() - recorded_s:
            self._broken(f"the loudspeaker sounded in the slot of {slot_s}, which has no record")
        for kind in DELIVERED_KINDS:
            # The last of them are from the stop.
            ids = rows(folder, f"SELECT id FROM {kind} WHERE time_s < {self._computer.now_s - 3600}")
            if missing := [each for (each,) in ids if (kind, each) not in self._computer.server.got]:
                self._broken(f"{len(missing)} {kind} never reached the server")
        if rows(folder, f"SELECT time_s FROM receptions WHERE time_s NOT IN ({_TRANSMISSIONS})"):
            self._broken("shots that were heard still wait for the source's record")

    def _check_levels(self):
        computer, folder = self._computer, self._computer.folder
        query = f"SELECT id, time_s, duration_s FROM levels WHERE channel = '{self._channel}'"
        kept = {each: (time_s, duration_s) for each, time_s, duration_s in rows(folder, query)}
        untimed = self._read_untimed()
        if any(source == "untimed:levels" for source, *_ in self._gaps):
            untimed |= self._once_untimed
        spans = [*kept.values(), *(span for source, *span in self._gaps if source in ("audio", "clock", "levels"))]
        for number in sorted(self._found_out_ids & kept.keys()):
            self._broken(f"the level of {kept[number][0]} stays, although its time has proved wrong")
        for number, level in self._levels.items():
            if (
                number in kept
                or (level.time_s, level.laeq_db) in untimed
                or self._has_gap("levels", level.time_s + level.duration_s / 2)
            ):
                continue
            spans.append(level[:2])
            if not self._is_older(level, computer.config.storage.levels_days):
                self._broken(f"the level of {level.time_s} was deleted before its time")
            elif ("levels", number) not in computer.server.got:
                self._broken(f"the level of {level.time_s} was deleted although the server never took it")
        covered_s, untimed_s = self._start_s + 2, {time_s for time_s, _ in untimed}
        for time_s, duration_s in [*sorted(map(tuple, spans)), (computer.now_s - 2, 0)]:
            # Where a clock that was stepped back catches up, the last second is a repeat in part.
            is_repeat = time_s - covered_s < 1 and covered_s // 1 in untimed_s
            if covered_s + _LARGEST_HOLE_S < time_s <= computer.now_s and not is_repeat:
                self._broken(f"neither levels nor a gap cover {time_s - covered_s:.2f} s from {covered_s}")
            covered_s = max(covered_s, time_s + duration_s)

    def _check_items(self):
        kept = {(each.name.parts[0], each.time_s) for each in ArchiveIndex(self._computer.folder).items()}
        for kind, item in self._items:
            is_explained = (kind, item.time_s) in kept or self._has_gap(f"archive:{kind}", item.time_s)
            if not (is_explained or self._is_older(item, self._computer.config.archive.keep_days)):
                self._broken(f"the archived item of {item.time_s} was deleted before its time")

    def _is_older(self, made, days):
        return self._computer.now_s - made.true_s > _DAY_S * days - 120

    def _has_gap(self, source, time_s):
        return any(
            name == source and from_s <= time_s < from_s + max(span_s, 0.01) for name, from_s, span_s in self._gaps
        )


_TRANSMISSIONS = "SELECT time_s FROM transmissions"
