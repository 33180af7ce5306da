"""One weather instrument: its means for the store, its running means for the shots, and its watchdog."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from acquisition.instruments.decoder import Decoder
from acquisition.instruments.sample import WeatherSample
from acquisition.ports.port import Port
from daemon.config.site import InstrumentConfig, WeatherConfig
from daemon.records import Gap, Weather
from daemon.services.alerts import Alerts
from daemon.store.store import Store
from propagation import wind

_TimedSample = tuple[float, WeatherSample]
_PARTS_OF_A_PERIOD = 10
_LEAST_WIND_COVERAGE_PCT = 50
# Chunks are stamped in another thread, so they can seem a little older than the last step.
_CLOCK_STEP_S = 5.0


class WeatherFeed:
    def __init__(
        self,
        instrument: InstrumentConfig,
        settings: WeatherConfig,
        bearing_deg: float | None,
        port: Port,
        store: Store,
        alerts: Alerts,
        now_s: float,
    ) -> None:
        self._instrument, self._settings, self._bearing_deg = instrument, settings, bearing_deg
        self._port, self._store, self._alerts = port, store, alerts
        self._decoder = Decoder(instrument.model, instrument.azimuth_deg)
        self._recent: deque[_TimedSample] = deque()
        self._period: list[_TimedSample] = []
        self._period_start_s = self._last_sample_s = self._last_reopen_s = now_s
        self._rejected_before = 0

    def step(self, now_s: float) -> None:
        for chunk in self._port.read():
            self._roll_period(chunk.time_s)
            if samples := [(chunk.time_s, sample) for sample in self._decoder.feed(chunk)]:
                self._period += samples
                self._recent += samples
                self._note_life(chunk.time_s)
        self._roll_period(now_s)
        while self._recent and self._recent[0][0] <= now_s - self._settings.period_s:
            self._recent.popleft()
        if now_s - max(self._last_sample_s, self._last_reopen_s) > self._settings.stale_after_s:
            self._report_silence(now_s)

    def running_means(self, now_s: float) -> WeatherSample:
        """Over the last period, of the quantities that are fresh. Wind also needs half of the period covered."""
        fresh = _means([timed for timed in self._recent if now_s - timed[0] <= self._settings.stale_after_s])
        means = WeatherSample(
            *(None if new is None else mean for new, mean in zip(fresh, _means(self._recent), strict=True))
        )
        wind_times_s = [time_s for time_s, sample in self._recent if sample.wind_speed_m_s is not None]
        if self._coverage_pct([now_s - time_s for time_s in wind_times_s]) < _LEAST_WIND_COVERAGE_PCT:
            return means._replace(wind_speed_m_s=None, east_m_s=None, north_m_s=None)
        return means

    def finish_period(self, end_s: float) -> None:
        if end_s > self._period_start_s:
            self._store.add(self._record(end_s))
        self._period, self._rejected_before = [], self._decoder.rejected

    def _roll_period(self, time_s: float) -> None:
        period_s = self._settings.period_s
        end_s = (math.floor(self._period_start_s / period_s) + 1) * period_s
        if time_s >= end_s:
            self.finish_period(end_s)
            self._period_start_s = math.floor(time_s / period_s) * period_s
        elif time_s < max(self._period_start_s, self._last_sample_s) - _CLOCK_STEP_S:
            self.finish_period(self._last_sample_s)
            self._recent.clear()
            self._period_start_s = self._last_sample_s = self._last_reopen_s = time_s

    def _note_life(self, time_s: float) -> None:
        name, silence_s = self._instrument.name, time_s - self._last_sample_s
        if silence_s > self._settings.stale_after_s:
            self._store.add(
                Gap(time_s=self._last_sample_s, source=f"weather:{name}", duration_s=silence_s, cause="silent")
            )
        self._alerts.clear("weather", name)
        self._last_sample_s, self._decoder.last_problem = time_s, None

    def _report_silence(self, now_s: float) -> None:
        cause = self._port.fault or self._decoder.last_problem or "no line arrives"
        message = (
            f"{self._instrument.name} has sent no valid reading for {now_s - self._last_sample_s:.0f} s ({cause}). "
            "Check its power, cable, port and baud rate."
        )
        self._alerts.set("weather", self._instrument.name, message)
        self._port.reopen()
        self._last_reopen_s = now_s

    def _coverage_pct(self, times_s: Sequence[float]) -> float:
        parts = {int(time_s / self._settings.period_s * _PARTS_OF_A_PERIOD) % _PARTS_OF_A_PERIOD for time_s in times_s}
        return 100 * len(parts) / _PARTS_OF_A_PERIOD

    def _record(self, end_s: float) -> Weather:
        means = _means(self._period)
        direction_deg = None
        if means.east_m_s is not None and means.north_m_s is not None:
            direction_deg = wind.direction_deg(means.east_m_s, means.north_m_s)
        return Weather(
            time_s=self._period_start_s,
            instrument=self._instrument.name,
            duration_s=end_s - self._period_start_s,
            samples=len(self._period),
            rejected=self._decoder.rejected - self._rejected_before,
            coverage_pct=self._coverage_pct([time_s for time_s, _ in self._period]),
            wind_speed_m_s=means.wind_speed_m_s,
            wind_direction_deg=direction_deg,
            wind_along_path_m_s=along_path_m_s(means, self._bearing_deg),
            wind_east_m_s=means.east_m_s,
            wind_north_m_s=means.north_m_s,
            wind_up_m_s=means.up_m_s,
            azimuth_deg=self._instrument.azimuth_deg,
            temperature_c=means.temperature_c,
            sonic_temperature_c=means.sonic_temperature_c,
            relative_humidity_pct=means.relative_humidity_pct,
            pressure_hpa=means.pressure_hpa,
            rain_mm_h=means.rain_mm_h,
        )


def along_path_m_s(means: WeatherSample, bearing_deg: float | None) -> float | None:
    if means.east_m_s is None or means.north_m_s is None or bearing_deg is None:
        return None
    return wind.along_path_m_s(means.east_m_s, means.north_m_s, bearing_deg)


def _means(timed_samples: Sequence[_TimedSample]) -> WeatherSample:
    columns = zip(*(sample for _, sample in timed_samples), strict=True)
    present = ([value for value in column if value is not None] for column in columns)
    return WeatherSample(*(float(np.mean(values)) if values else None for values in present))
