"""One weather instrument: its periods for the store, its gaps, and its watchdog."""

import math

from acquisition.instruments.decoder import Decoder
from acquisition.instruments.sample import AIR_QUANTITIES, AirQuantity, WeatherSample
from acquisition.ports.port import Port
from daemon.config.schema import Config
from daemon.config.weather import InstrumentConfig
from daemon.measuring.weather.period import WELL_COVERED_PCT, PeriodSum
from daemon.measuring.weather.window import Window, coverage_pct
from daemon.records import Gap, GapCause, Turbulence, Weather
from daemon.runtime.alerts import Alerts
from daemon.storage.store.store import Store

# Chunks are stamped in another thread, so they can seem a little older than the last step.
_CLOCK_STEP_S = 5.0
_AFTER_LAST_ROW_S = 0.002


class WeatherFeed:
    """Samples from a port are timed by their arrival. Rows of a file come late, and are timed by their stamps."""

    def __init__(
        self, instrument: InstrumentConfig, config: Config, port: Port, store: Store, alerts: Alerts, now_s: float
    ) -> None:
        self._instrument, self._port, self._store, self._alerts = instrument, port, store, alerts
        self._period_s, self._bearing_deg = config.weather.period_s, config.path.bearing_deg if config.path else None
        self._stale_after_s = instrument.stale_after_s or config.weather.stale_after_s
        self._decoder = Decoder(instrument.model, instrument.setup)
        self.window = Window(instrument.height_m, self._period_s, instrument.rate_hz, self._stale_after_s)
        self._sum = PeriodSum(self._period_s, instrument.rate_hz)
        self._times_s: list[float] = []
        self._last_row: WeatherSample | None = None
        self.may_give = instrument.may_give
        self._given_s: dict[AirQuantity, float] = {}

        stored = store.last(Weather, instrument=instrument.name)
        self._last_sample_s = stored.time_s + stored.duration_s if stored else None
        self._period_start_s = None if instrument.file else now_s
        self._break: GapCause | None = None if instrument.file else "stopped"
        self._last_reopen_s = now_s

    def step(self, now_s: float) -> None:
        for chunk in self._port.read():
            if not self._instrument.file:
                self._roll_period(chunk.time_s)
                self._break = self._break or ("opened" if chunk.after_break else None)
            for sample in self._decoder.feed(chunk):
                if sample is None:
                    self._sum.rejected += 1
                elif self._instrument.file:
                    self._take_row(sample, now_s)
                else:
                    self._take(chunk.time_s, sample, now_s)
        if not self._instrument.file:
            self._roll_period(now_s)
        if now_s - max(self._last_sample_s or 0, self._last_reopen_s) > self._stale_after_s:
            self._report_silence(now_s)

    def is_flowing(self, now_s: float) -> bool:
        return self._break is None and abs(now_s - (self._last_sample_s or 0)) <= self._stale_after_s

    def gives(self, quantity: AirQuantity, now_s: float) -> bool:
        return abs(now_s - self._given_s.get(quantity, -math.inf)) <= self._stale_after_s

    def has_spoken_since(self, time_s: float) -> bool:
        """Whether a sample has come since `time_s`.

        For a file, any row counts, because rows come late and one row shows all the columns.
        """
        return self._last_sample_s is not None and (bool(self._instrument.file) or self._last_sample_s >= time_s)

    def flush(self, now_s: float) -> None:
        self._finish_period((self._last_sample_s or 0) + _AFTER_LAST_ROW_S if self._instrument.file else now_s)

    def _take_row(self, sample: WeatherSample, now_s: float) -> None:
        time_s = sample.logged_at_s
        if time_s is None or not 0 <= time_s <= now_s + self._stale_after_s:
            self._decoder.last_problem = "its rows have no usable time stamp, or one in the future; see utc_offset_h"
            self._sum.rejected += 1
        elif self._last_sample_s is None or time_s > self._last_sample_s:
            if self._period_start_s is None:
                self._period_start_s = max(
                    math.floor(time_s / self._period_s) * self._period_s, self._last_sample_s or 0
                )
            self._roll_period(time_s)
            self._take(time_s, sample, now_s)
            self._last_row = sample
        elif time_s == self._last_sample_s and self._last_row not in (None, sample):
            self._sum.rejected += 1  # The logger writes rows faster than its time stamps change.
        elif not self._sum.samples:
            self._sum.rejected = 0  # These rows were counted before the restart.

    def _take(self, time_s: float, sample: WeatherSample, now_s: float) -> None:
        self._sum.add(time_s, sample)
        # The messages that answer one poll count as one reading.
        poll_s = self._instrument.poll_interval_s
        if not (poll_s and self._times_s and time_s - self._times_s[-1] < poll_s / 2):
            self._times_s.append(time_s)
        self.window.add(time_s, sample)
        for quantity in AIR_QUANTITIES:
            if sample.has(quantity):
                self._given_s[quantity] = time_s
        name, last_s = self._instrument.name, self._last_sample_s
        if last_s is not None and (self._break or time_s - last_s > self._stale_after_s):
            cause = self._break or "silent"
            self._store.add(Gap(time_s=last_s, source=f"weather:{name}", duration_s=time_s - last_s, cause=cause))
        self._last_sample_s, self._break, self._decoder.last_problem = time_s, None, None
        if now_s - time_s <= self._stale_after_s:
            self._alerts.clear("weather", name)

    def _roll_period(self, time_s: float) -> None:
        assert self._period_start_s is not None
        end_s = (math.floor(self._period_start_s / self._period_s) + 1) * self._period_s
        newest_s = max(self._period_start_s, self._last_sample_s or 0)
        if time_s >= end_s:
            self._finish_period(end_s)
            self._period_start_s = math.floor(time_s / self._period_s) * self._period_s
        elif time_s < newest_s - _CLOCK_STEP_S:
            self._finish_period(min(newest_s, end_s))
            self.window.samples.clear()
            self._period_start_s = self._last_reopen_s = time_s
            self._last_sample_s = None

    def _finish_period(self, end_s: float) -> None:
        start_s, instrument = self._period_start_s, self._instrument
        if start_s is not None and end_s > start_s:
            period = self._sum.result(instrument.height_m)
            covered_pct = coverage_pct(self._times_s, self._period_s, instrument.rate_hz)
            common = {
                "time_s": start_s,
                "instrument": instrument.name,
                "height_m": instrument.height_m,
                "coverage_pct": covered_pct,
            }
            means = period.mean_fields(self._bearing_deg)
            self._store.add(
                Weather.model_validate(
                    common | means | {"duration_s": end_s - start_s, "azimuth_deg": instrument.azimuth_deg}
                )
            )
            if period.turbulence:
                flags = {"well_covered": covered_pct >= WELL_COVERED_PCT}
                self._store.add(Turbulence.model_validate(common | flags | period.turbulence_fields()))
        self._sum, self._times_s = PeriodSum(self._period_s, instrument.rate_hz), []

    def _report_silence(self, now_s: float) -> None:
        cause = self._port.fault or self._decoder.last_problem or "nothing new arrives"
        advice = (
            "the logger, its clock and the transfer"
            if self._instrument.file
            else "its power, cable, port and baud rate"
        )
        message = f"No valid reading for {self._stale_after_s:g} s ({cause}). Check {advice}."
        self._alerts.set("weather", self._instrument.name, message)
        self._port.reopen()
        self._last_reopen_s = now_s
