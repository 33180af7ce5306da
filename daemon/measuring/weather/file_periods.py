"""A file's samples, cut into periods."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from acquisition.instruments.sample import WeatherSample
from daemon.errors import StationError
from daemon.measuring.weather.period import WELL_COVERED_PCT, PeriodSum
from daemon.records.text import iso_time


def file_periods(
    samples: Iterable[WeatherSample | None],
    period_s: float | None,
    rate_hz: float | None,
    height_m: float | None,
    bearing_deg: float | None,
) -> Iterator[dict[str, Any]]:
    """A sample's time is its time stamp. Without stamps, it comes from the rate, and rejected lines count too."""
    total, number = PeriodSum(period_s, rate_hz), None
    first_s = last_s = origin_s = None
    is_stamped = False

    def row() -> dict[str, Any]:
        period = total.result(height_m)
        start_s = first_s if number is None or period_s is None else number * period_s
        length_s = period_s or (
            None if first_s is None or last_s is None or not rate_hz else last_s - first_s + 1 / rate_hz
        )
        covered_pct = (
            min(100, 100 * period.samples / (rate_hz * length_s)) if rate_hz and length_s and length_s > 0 else None
        )
        return {
            "time": iso_time(round(start_s, 2)) if is_stamped and start_s is not None else None,
            "start_s": None if start_s is None or origin_s is None else start_s - origin_s,
            "coverage_pct": covered_pct,
            "well_covered": None if covered_pct is None else covered_pct >= WELL_COVERED_PCT,
            **period.mean_fields(bearing_deg),
            **period.turbulence_fields(),
        }

    for index, sample in enumerate(samples):
        if sample is None:
            total.rejected += 1
            continue
        is_stamped |= sample.logged_at_s is not None
        time_s = sample.logged_at_s if is_stamped else index / rate_hz if rate_hz else None
        time_s = last_s if time_s is None else time_s
        if period_s:
            if time_s is None:
                raise StationError("the file has no time stamps, so --period needs --rate")
            if number is not None and math.floor(time_s / period_s + 1e-9) != number:
                yield row()
                total = PeriodSum(period_s, rate_hz)
            number = math.floor(time_s / period_s + 1e-9)
        if origin_s is None and time_s is not None:
            first_s, origin_s = time_s, time_s if number is None or period_s is None else number * period_s
        total.add(time_s, sample)
        last_s = time_s
    yield row()
