"""Records over time, as columns.

A long span is thinned, not averaged: a mean would be wrong for lower bounds and percentiles, and would have to read
every row. So each point is a stored value, and the work is the same for a week and for a year.
"""

import math
from collections.abc import Sequence
from typing import Any

from daemon.outputs.page.latest import Json
from daemon.outputs.page.site import Site
from daemon.records import Day, Excess, Prediction, Record, Rollup, Weather
from daemon.records.text import iso_time
from daemon.storage.store.formats import rounded_fields
from daemon.storage.store.store import Store
from daemon.storage.store.tables import where

MOST_POINTS = 300
_PERIODS_S = {"1min": 60, "15min": 900, "1h": 3600}
_LONGEST_FOR_QUARTERS_S = 86400
_OF_EXCESS = ("status", "excess_db", "uncertainty_db", "systematic_uncertainty_db")
_OF_PREDICTIONS = ("excess_db", "lower_db", "upper_db")
_OF_ROLLUPS = ("laeq_db", "la90_db", "lafmax_db", "coverage_pct")
_OF_DAYS = ("date", "lday_db", "levening_db", "lnight_db", "lden_db")
_OF_DAYS_COVERAGE = ("day_coverage_pct", "evening_coverage_pct", "night_coverage_pct")
_OF_WEATHER = ("wind_speed_m_s", "wind_direction_deg", "wind_along_path_m_s", "temperature_c", "relative_humidity_pct")


def excess(store: Store, start_s: float, end_s: float, channel: str, frequency_hz: float) -> Json:
    times_s, thinned = _times_s(store, Excess, start_s, end_s)
    tone: Json = {"channel": channel, "frequency_hz": frequency_hz}
    predicted = _rows(store, Prediction, ("model", *_OF_PREDICTIONS), times_s, **tone)
    return tone | {
        "thinned": thinned,
        "measured": _columns(_rows(store, Excess, _OF_EXCESS, times_s, **tone), _OF_EXCESS),
        "predictions": _columns_by("model", predicted, _OF_PREDICTIONS),
    }


def noise(store: Store, start_s: float, end_s: float, channel: str) -> Json:
    span_s = end_s - start_s
    period = "1min" if span_s <= 60 * MOST_POINTS else "15min" if span_s <= _LONGEST_FOR_QUARTERS_S else "1h"
    every = math.ceil(span_s / _PERIODS_S[period] / MOST_POINTS)
    while math.gcd(every, 24 * 7) > 1:  # Use a step that visits every hour of the week in turn.
        every += 1
    step_s = every * _PERIODS_S[period]
    times_s = range(math.ceil(start_s / step_s) * step_s, math.ceil(end_s), step_s)
    rollups = _rows(store, Rollup, _OF_ROLLUPS, times_s, channel=channel, period=period)
    of_days = (*_OF_DAYS, *_OF_DAYS_COVERAGE)
    days = _rows(store, Day, of_days, _times_s(store, Day, start_s - 86400, end_s)[0], channel=channel)
    return {
        "channel": channel,
        "period": period,
        "step_s": step_s,
        "thinned": every > 1,
        "rollups": _columns(rollups, _OF_ROLLUPS),
        "days": _columns(days, of_days),
    }


def weather(store: Store, site: Site, start_s: float, end_s: float) -> Json:
    times_s, thinned = _times_s(store, Weather, start_s, end_s)
    found = _columns_by("instrument", _rows(store, Weather, ("instrument", *_OF_WEATHER), times_s), _OF_WEATHER)
    return {"thinned": thinned, "instruments": {name: found[name] for name in site.instruments if name in found}}


def _times_s(store: Store, record_type: type[Record], start_s: float, end_s: float) -> tuple[list[float], bool]:
    """The times that have records, and whether some had to be left out."""

    def walk(step_s: float) -> list[float]:
        query = f"SELECT min(time_s) FROM {record_type.kind} WHERE time_s >= ? AND time_s <= ?"
        found: list[float] = []
        from_s = start_s
        while len(found) <= MOST_POINTS and (time_s := store.connection.execute(query, [from_s, end_s]).fetchone()[0]):
            found.append(time_s)
            from_s = (math.floor((time_s + 0.001) / step_s) + 1) * step_s if step_s else time_s + 0.001
        return found

    every = walk(0)
    if len(every) <= MOST_POINTS:
        return every, False
    return walk((end_s - every[0]) / (MOST_POINTS - 2)), True


def _rows(
    store: Store, record_type: type[Record], names: Sequence[str], times_s: Sequence[float], **equal: Any
) -> list[Json]:
    clause, values = where(f"time_s IN ({','.join('?' * len(times_s))})", times_s, **equal)
    rows = store.connection.execute(f"SELECT * FROM {record_type.kind} {clause} ORDER BY time_s", values).fetchall()
    records = (entry.record for entry in store.readable(record_type, rows))
    return [
        rounded_fields({name: getattr(each, name) for name in names}) | {"time": iso_time(each.time_s)}
        for each in records
    ]


def _columns(rows: Sequence[Json], names: Sequence[str]) -> Json:
    return {name: [row[name] for row in rows] for name in ("time", *names)}


def _columns_by(key: str, rows: Sequence[Json], names: Sequence[str]) -> dict[str, Json]:
    values = dict.fromkeys(row[key] for row in rows)
    return {value: _columns([row for row in rows if row[key] == value], names) for value in values}
