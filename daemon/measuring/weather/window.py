"""One instrument's last period, for a shot or a profile. What is stale counts as missing."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from acquisition.instruments.sample import WeatherSample
from daemon.measuring.weather.period import WELL_COVERED_PCT, PeriodSum
from propagation.weather.turbulence import Turbulence

_LEAST_WIND_COVERAGE_PCT = 50
_PARTS_OF_A_PERIOD = 10


@dataclass(frozen=True)
class Reading:
    height_m: float
    age_s: float  # of the newest sample
    means: WeatherSample
    turbulence: Turbulence | None


def coverage_pct(times_s: Sequence[float], period_s: float, rate_hz: float | None) -> float:
    """The samples as a share of those expected. Without a rate, the share of the period's tenths that have a sample."""
    if rate_hz:
        return min(100, 100 * len(times_s) / (rate_hz * period_s))
    parts = {int((time_s - times_s[0]) / period_s * _PARTS_OF_A_PERIOD) for time_s in times_s}
    return min(100, 100 * len(parts) / _PARTS_OF_A_PERIOD)


class Window:
    def __init__(self, height_m: float, period_s: float, rate_hz: float | None, stale_after_s: float) -> None:
        self._height_m, self._period_s, self._rate_hz, self._stale_after_s = height_m, period_s, rate_hz, stale_after_s
        self.samples: deque[tuple[float, WeatherSample]] = deque()

    def add(self, time_s: float, sample: WeatherSample) -> None:
        self.samples.append((time_s, sample))
        while self.samples[0][0] <= time_s - self._period_s:
            self.samples.popleft()

    def reading(self, now_s: float) -> Reading | None:
        """The wind needs half of the period covered, and the turbulence nearly all of it."""
        fresh = [sample for time_s, sample in self.samples if now_s - time_s <= self._stale_after_s]
        if not fresh:
            return None
        total = PeriodSum(self._period_s, self._rate_hz)
        for time_s, sample in self.samples:
            total.add(time_s, sample)
        period = total.result(self._height_m)
        is_fresh = [column.count(None) < len(column) for column in zip(*fresh, strict=True)]
        means = WeatherSample(*(mean if known else None for mean, known in zip(period.means, is_fresh, strict=True)))
        if period.means.rain_mm_h:  # A WXT can be set to report rain only while it falls.
            means = means._replace(rain_mm_h=period.means.rain_mm_h)
        wind_times_s = [time_s for time_s, sample in self.samples if sample.wind_speed_m_s is not None]
        covered_pct = coverage_pct(wind_times_s, self._period_s, self._rate_hz)
        if covered_pct < _LEAST_WIND_COVERAGE_PCT:
            means = means._replace(wind_speed_m_s=None, east_m_s=None, north_m_s=None)
        turbulence = period.turbulence if covered_pct >= WELL_COVERED_PCT and means.up_m_s is not None else None
        return Reading(self._height_m, max(0, now_s - self.samples[-1][0]), means, turbulence)
