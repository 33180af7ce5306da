"""Analyses each window of passive mode when it ends.

The levels are read from the store, so a restart loses only the time in which no audio was captured.
"""

import math
from collections import Counter
from collections.abc import Sequence

from acquisition.clock import Clock, is_plausible
from daemon.config.schema import Config
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.measuring.passive.window import WindowAnalysis
from daemon.measuring.shot.results import SPOILED_ALERT, Predict
from daemon.measuring.weather.service import WeatherService
from daemon.records import Excess, Level, Loss, ShotWeather
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import Service
from daemon.runtime.supervised import Supervised
from daemon.storage.history.history import SetupHistory
from daemon.storage.history.setup import effect_of
from daemon.storage.store.columns import Span
from daemon.storage.store.store import Store

SETTLING_S = 2.0  # for the last levels of a window to arrive
_LATE_S = 60.0  # After this delay, the running weather means no longer describe the window.
_STATION_FAULTS = ("clipped", "incomplete", "microphone_fault")
_SPOILED_FOR_S = 3600


class PassiveService(Service):
    name = "passive"
    record_types = (Excess, Loss, ShotWeather)
    alert_types = (SPOILED_ALERT,)

    def __init__(
        self,
        config: Config,
        store: Store,
        weather: Supervised[WeatherService],
        predict: Predict,
        alerts: Alerts,
        clock: Clock,
        sensitivities: Sensitivities | None = None,
    ) -> None:
        self._store, self._weather, self._predict, self._alerts, self._clock = store, weather, predict, alerts, clock
        self._analysis = WindowAnalysis(config, sensitivities)
        self._interval_s, self._duration_s = config.window_interval_s, config.weather.period_s
        self._alert_after = max(config.alerts.missed_shots, math.ceil(_SPOILED_FOR_S / self._interval_s))
        self._spoiled: Counter[str] = Counter()
        self._started_s = clock.now_s()
        self._start_s = self._next_start_s(self._started_s)

    def step(self) -> None:
        now_s, start_s = self._clock.now_s(), self._start_s
        self._start_s, end_s = self._next_start_s(now_s), start_s + self._duration_s
        # After the clock is stepped back, it reaches windows that already have results.
        if self._start_s <= start_s or not is_plausible(start_s) or self._store.at(Loss, start_s):
            return
        is_in_time = now_s < end_s + _LATE_S
        found = self._weather.run(lambda service: service.for_shot(start_s)) if is_in_time else None
        weather, profile = found or (ShotWeather(time_s=start_s, source="missing"), None)
        levels = [
            *self._store.between(Level, start_s, end_s),
            *(each for each in self._store.staged if isinstance(each, Level) and start_s <= each.time_s < end_s),
        ]
        records = self._analysis.results([] if self._holds_a_change(start_s, end_s) else levels, weather)
        self._store.add(*([] if found else [weather]), *records)
        self._watch([each for each in records if isinstance(each, Loss)])
        self._predict([each for each in records if isinstance(each, Excess)], weather, profile)

    def _holds_a_change(self, start_s: float, end_s: float) -> bool:
        """A window that began before a restart may hold levels of another geometry or calibration."""
        changes = SetupHistory.load(self._store).changes(Span(start_s, end_s)) if start_s < self._started_s else ()
        return any(effect_of(change) != "other" for _, change in changes)

    def _next_start_s(self, now_s: float) -> float:
        """The start of the first window that has not ended."""
        return (math.floor((now_s - self._duration_s - SETTLING_S) / self._interval_s) + 1) * self._interval_s

    def _watch(self, losses: Sequence[Loss]) -> None:
        """Raise an alert for a lasting fault of the station. Bad weather and a quiet source need no action."""
        for loss in losses:
            self._spoiled[loss.channel] = (loss.status in _STATION_FAULTS) * (self._spoiled[loss.channel] + 1)
            if self._spoiled[loss.channel] >= self._alert_after:
                message = f"{loss.channel} has had no result in {self._alert_after} windows in a row ({loss.reason})."
                self._alerts.set("spoiled", loss.channel, f"{message} Check the microphones, their gain and the card.")
            elif not self._spoiled[loss.channel]:
                self._alerts.clear("spoiled", loss.channel)
