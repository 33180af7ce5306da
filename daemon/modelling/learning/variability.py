"""The variability of the stored shots and levels."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from statistics import median
from zoneinfo import ZoneInfo

import numpy as np

from daemon.modelling.learning.observations import Tone
from daemon.records import Rollup
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.site_facts import SiteFacts
from propagation.site.inputs import DAY_S, Floats
from propagation.site.variability import Budget, Screening, budget, screen, spread_against_level

BUDGET_DETAILS = ("sound_power_db", "power_step_db", "air_db", "uncertainty_db")
_LEAST_COVERAGE_PCT = 50
_QUARTER_S = 900


def budget_of(tone: Tone) -> Budget:
    """`tone` must have been read with `BUDGET_DETAILS`."""
    power_db, step_db, air_db, uncertainty_db = (tone.details[name] for name in BUDGET_DETAILS)
    return budget(tone.shots, power_db - step_db, air_db, uncertainty_db)


def trend(days: Sequence[Screening]) -> tuple[float, float] | None:
    """The line of spread against level, through the days that are not suspect."""
    normal = np.array([(day.laeq_db, day.minute_db) for day in days if day.verdict == "normal"]).reshape(-1, 2)
    return spread_against_level(normal[:, 0], normal[:, 1])


def local_s(time_s: Floats, time_zone: str) -> Floats:
    """The local clock time, as seconds since 1970-01-01 00:00 on that clock."""
    zone = ZoneInfo(time_zone)
    quarters, places = np.unique(time_s // _QUARTER_S, return_inverse=True)
    offsets = (datetime.fromtimestamp(quarter * _QUARTER_S, zone).utcoffset() for quarter in quarters.tolist())
    offsets_s: Floats = np.array([(offset or timedelta()).total_seconds() for offset in offsets])
    return time_s + offsets_s[places]


def screenings(
    store: ColumnStore, span: Span, facts: SiteFacts, history: SetupHistory | None = None
) -> Iterator[tuple[str, date, Screening]]:
    """Screen each microphone on each local day. Only daytime is used, because a quiet night would hide a fault.

    With a `history`, only the time since the microphone's geometry last changed is used.
    """
    table = store.columns(Rollup, ["time_s", "channel", "laeq_db", "coverage_pct"], span, period="1min")
    clock_s = local_s(table["time_s"], facts.time_zone)
    hours = clock_s % DAY_S / 3600
    counts = (table["coverage_pct"] >= _LEAST_COVERAGE_PCT) & np.isfinite(table["laeq_db"])
    counts &= (facts.period_hours[0] <= hours) & (hours < facts.period_hours[1])
    for channel in dict.fromkeys(table["channel"]):
        start_s = (history.since_last_move(channel, span) if history else span).start_s
        rows = np.flatnonzero(counts & (table["channel"] == channel) & (table["time_s"] >= start_s))
        rows = rows[np.argsort(clock_s[rows], kind="stable")]
        for day in np.split(rows, np.flatnonzero(np.diff(clock_s[rows] // DAY_S)) + 1):
            if screening := screen(clock_s[day], table["laeq_db"][day]):
                yield channel, datetime.fromtimestamp(clock_s[day[0]], UTC).date(), screening


def screening_rows(days: Sequence[tuple[str, date, Screening]]) -> list[list[str | float]]:
    """One row per microphone: number of days, median LAeq, median spreads of minutes and hours, and suspect days."""
    rows: list[list[str | float]] = []
    for channel in dict.fromkeys(name for name, _, _ in days):
        own = [(day, each) for name, day, each in days if name == channel]
        suspect = [f"{each.verdict} on {day}" for day, each in own if each.verdict != "normal"]
        medians = [median(getattr(each, name) for _, each in own) for name in ("laeq_db", "minute_db", "hour_db")]
        more = f", and {len(suspect) - 3} days before" if len(suspect) > 3 else ""
        rows.append([channel, len(own), *medians, ", ".join(suspect[:-4:-1]) + more or "none"])
    return rows
