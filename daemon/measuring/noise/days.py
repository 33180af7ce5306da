"""Lday, Levening, Lnight and Lden in local time, from the quarter hours."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from daemon.config.schema import Config
from daemon.records import Day, Rollup
from daemon.storage.store.store import Store
from dsp.decibels import mean_square, power_db
from dsp.levels.summary import lden_db

_QUARTER_S = 900


class DayService:
    """A day runs from one morning to the next, so that its night is in one piece."""

    def __init__(self, config: Config, store: Store) -> None:
        self._store, self._zone = store, ZoneInfo(config.station.time_zone)
        levels = config.levels
        self._hours = (levels.day_from_hour, levels.evening_from_hour, levels.night_from_hour)

    def move(self, from_s: float, to_s: float) -> None:
        """If `from_s` and `to_s` are in different days, store the figures of the day of `from_s`."""
        day = self._day_of(from_s)
        if day == self._day_of(to_s):
            return
        edges_s = day_edges_s(day, self._zone.key, self._hours)
        if self._store.at(Day, edges_s[0]):
            return
        staged = [each for each in self._store.staged if isinstance(each, Rollup) and each.period == "15min"]
        quarters = [*self._store.between(Rollup, edges_s[0], edges_s[-1], period="15min"), *staged]
        for channel in dict.fromkeys(quarter.channel for quarter in quarters):
            own = [quarter for quarter in quarters if quarter.channel == channel]
            self._store.add(day_record(channel, day.isoformat(), edges_s, self._hours, own))

    def _day_of(self, time_s: float) -> date:
        return (datetime.fromtimestamp(time_s, self._zone) - timedelta(hours=self._hours[0])).date()


def day_edges_s(day: date, time_zone: str, hours: Sequence[int]) -> list[float]:
    """The starts of the day, the evening, the night and the next day. `hours` has the first three in local time."""
    midnight = datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(time_zone))
    return [(midnight + timedelta(hours=each)).timestamp() for each in (*hours, hours[0] + 24)]


def day_record(
    channel: str, day: str, edges_s: Sequence[float], hours: Sequence[int], quarters: Sequence[Rollup]
) -> Day:
    levels_db, coverages_pct = zip(*(_mean(quarters, *span) for span in pairwise(edges_s)), strict=True)
    return Day(
        time_s=edges_s[0],
        channel=channel,
        date=day,
        lday_db=levels_db[0],
        levening_db=levels_db[1],
        lnight_db=levels_db[2],
        lden_db=lden_db(levels_db, [end - start for start, end in pairwise((*hours, hours[0] + 24))]),
        day_coverage_pct=coverages_pct[0],
        evening_coverage_pct=coverages_pct[1],
        night_coverage_pct=coverages_pct[2],
    )


def _mean(quarters: Sequence[Rollup], start_s: float, end_s: float) -> tuple[float | None, float]:
    """The LAeq over the time that has data, and the coverage in per cent."""
    within = [quarter for quarter in quarters if start_s <= quarter.time_s < end_s]
    covered = sum(quarter.coverage_pct for quarter in within)
    exposure = sum(mean_square(quarter.laeq_db) * quarter.coverage_pct for quarter in within)
    return power_db(exposure / covered) if covered else None, min(100, covered * _QUARTER_S / (end_s - start_s))
