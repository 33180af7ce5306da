"""Minutes, quarter hours and hours of environmental noise, from the level records.

Unfinished sums are not saved. At the start they are rebuilt from the stored levels of the last hour, so a restart or a
power cut gives the same roll-ups as an uninterrupted run.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from daemon.config.schema import Config
from daemon.measuring.noise.days import DayService
from daemon.measuring.noise.intervals import in_tenths
from daemon.records import LEVEL_QUANTITIES, Level, Period, Rollup
from daemon.storage.store.store import Store
from dsp.levels.meter import Levels
from dsp.levels.summary import Summary

PERIOD_LENGTHS_S: dict[Period, int] = {"1min": 60, "15min": 900, "1h": 3600}
_PERIODS = tuple(PERIOD_LENGTHS_S.items())


@dataclass
class _Sum:
    summary: Summary = field(default_factory=Summary)
    clipped_s: float = 0.0

    def add(self, level: Level) -> None:
        if level.activity == "none" and not level.microphone_fault and level.lzeq_db is not None:
            broadband_db = {quantity: getattr(level, quantity) for quantity in LEVEL_QUANTITIES}
            self.summary.add(Levels(level.duration_s, True, broadband_db, level.band_leq_db, level.laf_history_db))
            self.clipped_s += level.clipped * level.duration_s


class RollupService:
    def __init__(self, config: Config, store: Store) -> None:
        self._store, self._days = store, DayService(config, store)
        self._sums: list[defaultdict[str, _Sum]] = [defaultdict(_Sum) for _ in _PERIODS]
        self._minute_s: float | None = None
        self._stored: set[tuple[str, float]] = set()
        if last := store.last(Level):
            hour_s = _floor(last.time_s, 3600)
            self._stored = {(each.period, each.time_s) for each in store.between(Rollup, hour_s, hour_s + 3600)}
            for level in store.between(Level, hour_s, last.time_s + 0.001):
                self.add(level)

    def add(self, level: Level) -> None:
        """Add a level. Levels with the station's own sound, or from a faulty microphone, are left out."""
        if self._minute_s is not None and 0 < self._minute_s - level.time_s < 3600:
            return  # The clock was stepped back into a minute that is over.
        self._move_to(_floor(level.time_s, 60))
        self._sums[0][level.channel].add(level)

    def advance(self, settled_s: float) -> None:
        """End the periods before `settled_s`, even if the audio has stopped. No level that starts earlier will come."""
        if self._minute_s is not None and settled_s >= self._minute_s + 60:
            self._move_to(_floor(settled_s, 60))

    def _move_to(self, minute_s: float) -> None:
        previous_s, self._minute_s = self._minute_s, minute_s
        if previous_s is None or previous_s == minute_s:
            return
        for index, (period, length_s) in enumerate(_PERIODS):
            start_s = _floor(previous_s, length_s)
            if start_s == _floor(minute_s, length_s):
                break
            for channel, total in self._sums[index].items():
                if (period, start_s) not in self._stored:
                    self._store.add(_record(start_s, period, length_s, channel, total))
                if index + 1 < len(_PERIODS):
                    longer = self._sums[index + 1][channel]
                    longer.summary.merge(total.summary)
                    longer.clipped_s += total.clipped_s
            self._sums[index].clear()
        self._days.move(previous_s, minute_s)


def rollup_of(start_s: float, period: Period, channel: str, levels: Iterable[Level]) -> Rollup:
    total = _Sum()
    for level in levels:
        total.add(level)
    return _record(start_s, period, PERIOD_LENGTHS_S[period], channel, total)


def _floor(time_s: float, length_s: int) -> float:
    return math.floor(time_s / length_s) * length_s


def _record(start_s: float, period: Period, length_s: int, channel: str, total: _Sum) -> Rollup:
    return Rollup(
        time_s=start_s,
        period=period,
        channel=channel,
        coverage_pct=min(100, 100 * total.summary.duration_s / length_s),
        clipped_s=total.clipped_s,
        band_leq_db=in_tenths(total.summary.band_leq_db),
        **{name: level_db for name, level_db in total.summary.broadband_db.items() if name in Rollup.model_fields},
    )
