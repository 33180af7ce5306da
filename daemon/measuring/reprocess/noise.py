"""Copies the noise levels, the roll-ups and the days into the new store, with the corrected calibration."""

import json
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, Literal

from daemon.measuring.noise.days import day_edges_s, day_record
from daemon.measuring.noise.rollups import PERIOD_LENGTHS_S, rollup_of
from daemon.measuring.reprocess.shifts import NO_SHIFT, Shift, Shifts
from daemon.records import LEVEL_QUANTITIES, Day, Level, Record, Rollup
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import Span
from daemon.storage.store.store import PAGE_ROWS, Entry, Store
from daemon.storage.store.tables import IN_SPAN, R, insert_statement, to_row

Verdict = Literal["corrected", "approximate", "unchanged", "unknown", "mixed"]
Count = Callable[[str, Verdict], None]

_DAY_S, _LONGEST_DAY_S = 86400, 26 * 3600
_SAME_COVERAGE_PCT = 0.1
_ROLLUPS_AT_A_TIME = 100


class NoiseCorrection:
    """Rows keep their ids. Each batch is committed together with the last id that is done, so a run can be continued.

    `count` is told what became of each record: `unknown` and `mixed` ones are left out.
    """

    def __init__(self, live: Store, new: Store, history: SetupHistory, shifts: Shifts, count: Count) -> None:
        self._live, self._new, self._history, self._shifts, self._count = live, new, history, shifts, count

    def batches(self, span: Span, calibration: str, *, levels: bool) -> Iterator[None]:
        """Do the work, and yield after each batch. `calibration` identifies the corrections."""
        run = json.dumps([*span, calibration])
        yield from self._copy(Rollup, self._rollup, span, run, _ROLLUPS_AT_A_TIME)
        self._renew_before(Rollup, self._rollup, span.start_s, max(PERIOD_LENGTHS_S.values()))
        yield from self._copy(Day, self._day, span, run, _ROLLUPS_AT_A_TIME)
        self._renew_before(Day, self._day, span.start_s, _LONGEST_DAY_S)
        if levels:
            yield from self._copy(Level, self._level, span, run, PAGE_ROWS)

    def _copy(
        self, kind: type[R], correct: Callable[[R], tuple[R | None, Verdict]], span: Span, run: str, rows: int
    ) -> Iterator[None]:
        setting = f"corrected {kind.kind} {run}"
        query = f"SELECT min(id) - 1, max(id) FROM {kind.kind} WHERE {IN_SPAN}"
        before_id, last_id = self._live.connection.execute(query, span).fetchone()
        done_id = self._new.settings().get(setting, before_id)
        while last_id is not None and done_id < last_id and (page := self._live.after(kind, done_id, rows)):
            found = [(each, *correct(each.record)) for each in page if span.start_s <= each.record.time_s < span.end_s]
            done_id = page[-1].id
            with self._new.connection:
                self._write(kind, [(entry, record) for entry, record, _ in found])
                self._new.connection.execute("REPLACE INTO settings VALUES (?, ?)", [setting, done_id])
            for _, _, verdict in found:
                self._count(kind.kind, verdict)
            yield

    def _renew_before(
        self, kind: type[R], correct: Callable[[R], tuple[R | None, Verdict]], start_s: float, longest_s: float
    ) -> None:
        """An earlier run may have stored records that begin before this run's span, and reach into it."""
        query = f"SELECT id FROM {kind.kind} WHERE {IN_SPAN}"
        ids = [row[0] for row in self._new.connection.execute(query, [start_s - longest_s, start_s])]
        entries = (each for row_id in ids for each in self._live.after(kind, row_id - 1, 1) if each.id == row_id)
        found = [(each, correct(each.record)[0]) for each in entries if _end_s(each.record) > start_s]
        with self._new.connection:
            self._write(kind, found)

    def _write(self, kind: type[R], found: Sequence[tuple[Entry[R], R | None]]) -> None:
        rows = ([entry.id, *to_row(entry.station, record)] for entry, record in found if record)
        self._new.connection.executemany(f"DELETE FROM {kind.kind} WHERE id = ?", ([entry.id] for entry, _ in found))
        self._new.connection.executemany(insert_statement(kind, with_id=True), rows)

    def _level(self, level: Level) -> tuple[Level | None, Verdict]:
        shift = self._shifts.at(level.channel, level.time_s)
        return (shift.applied_to(level), _verdict(shift)) if shift else (None, "unknown")

    def _rollup(self, rollup: Rollup) -> tuple[Rollup | None, Verdict]:
        """One number corrects a roll-up exactly. In all other cases it is summed again from its corrected parts."""
        span = Span(rollup.time_s, _end_s(rollup))
        shifts = self._shifts.during(rollup.channel, span)
        only = next(iter(shifts)) if len(shifts) == 1 else None
        if shifts == {None}:
            return None, "unknown"
        if only and only.is_flat:
            return only.applied_to(rollup), _verdict(only)
        levels = (self._level(each)[0] for each in self._live.between(Level, *span, channel=rollup.channel))
        summed = rollup_of(rollup.time_s, rollup.period, rollup.channel, filter(None, levels))
        if abs(summed.coverage_pct - rollup.coverage_pct) < _SAME_COVERAGE_PCT:
            return summed, "corrected"
        if only:
            return only.applied_to(rollup), "approximate"
        if rollup.period == "1min":
            return None, "mixed"
        stored = self._live.between(Rollup, *span, channel=rollup.channel, period="1min")
        minutes = list(filter(None, (self._rollup(each)[0] for each in stored)))
        summed = rollup_of(rollup.time_s, rollup.period, rollup.channel, map(_as_level, minutes))
        return summed.model_copy(update={"clipped_s": sum(each.clipped_s for each in minutes)}), "approximate"

    def _day(self, day: Day) -> tuple[Day | None, Verdict]:
        # The day was stored when it had ended, with the hours that were configured then.
        facts = self._history.at(day.time_s + _DAY_S).facts
        edges_s = day_edges_s(date.fromisoformat(day.date), facts.time_zone, facts.period_hours)
        shifts = self._shifts.during(day.channel, Span(day.time_s, max(edges_s[-1], day.time_s + 1)))
        only = next(iter(shifts)) if len(shifts) == 1 else None
        if shifts == {None}:
            return None, "unknown"
        if only and only.is_flat:
            names = ("lday_db", "levening_db", "lnight_db", "lden_db")
            levels_db: dict[str, Any] = {name: getattr(day, name) for name in names}
            shifted = {name: each + only.bands_db[0] for name, each in levels_db.items() if each is not None}
            return day.model_copy(update=shifted), _verdict(only)
        stored = self._live.between(Rollup, edges_s[0], edges_s[-1], channel=day.channel, period="15min")
        found = [self._rollup(each) for each in stored]
        quarters = [each for each, _ in found if each]
        if edges_s[0] != day.time_s or not quarters:
            return None, "mixed"
        is_exact = all(verdict in ("corrected", "unchanged") for _, verdict in found)
        summed = day_record(day.channel, day.date, edges_s, facts.period_hours, quarters)
        return summed, "corrected" if is_exact else "approximate"


def _verdict(shift: Shift) -> Verdict:
    return "unchanged" if shift == NO_SHIFT else "corrected"


def _end_s(record: Record) -> float:
    return record.time_s + (PERIOD_LENGTHS_S[record.period] if isinstance(record, Rollup) else _LONGEST_DAY_S)


def _as_level(minute: Rollup) -> Level:
    """It has no history of LAF, so a roll-up of such levels has no percentiles."""
    return Level(
        time_s=minute.time_s,
        channel=minute.channel,
        duration_s=PERIOD_LENGTHS_S[minute.period] * minute.coverage_pct / 100,
        activity="none",
        clipped=False,
        gap=False,
        microphone_fault=False,
        band_leq_db=minute.band_leq_db,
        **{name: getattr(minute, name) for name in LEVEL_QUANTITIES},
    )
