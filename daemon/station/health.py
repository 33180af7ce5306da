"""Stores the station's health once a minute. Raises an alert if the clock has no time source or is not trusted."""

import math
from collections.abc import Callable

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.measuring.clock.trusted_time import Trust, TrustedTime
from daemon.records import RECORD_TYPES, Health
from daemon.runtime.alerts import Alerts, raised_alerts
from daemon.runtime.service import AlertType, Service
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.folder import is_muted
from daemon.storage.store.store import Store

_EVERY_S = 60
_LONGEST_UNTRUSTED_S = 900  # A link or a GPS receiver needs some minutes after a start.


class HealthService(Service):
    name = "health"
    record_types = (Health,)
    alert_types = (
        AlertType(
            "time_source",
            "The time has not been [trusted](clocks.md#trusted-time) for 15 minutes, or the clock has had no time "
            "source for an hour",
            "Run `chronyc sources`",
        ),
    )

    def __init__(
        self,
        config: Config,
        store: Store,
        alerts: Alerts,
        clock: Clock,
        free_bytes: Callable[[], int],
        time: TrustedTime | None = None,
    ) -> None:
        self._config, self._store, self._alerts, self._clock = config, store, alerts, clock
        self._free_bytes, self._time = free_bytes, time or TrustedTime(clock)
        self._uptime, self._unsynchronised, self._untrusted = Stopwatch(clock), Stopwatch(clock), Stopwatch(clock)
        self._minute: int | None = None

    def step(self, next_slot_s: float | None, awaited_shots: int) -> None:
        now_s = self._clock.now_s()
        previous, self._minute = self._minute, math.floor(now_s / _EVERY_S)
        if previous == self._minute:
            return
        trust, store = self._time.read(), self._store
        self._watch_time_source(trust)
        backlogs = (
            Backlog(store, each.name).waiting(RECORD_TYPES[kind] for kind in each.kinds)
            for each in self._config.destinations
        )
        store.add(
            Health(
                time_s=round(now_s, 3),
                uptime_s=self._uptime.elapsed_s,
                alerts=len(raised_alerts(store)),
                muted=is_muted(store.path.parent),
                next_slot_s=None if next_slot_s is None else next_slot_s - round(now_s, 3),
                backlog=max(backlogs, default=0),
                awaited_shots=awaited_shots,
                disk_free_gb=self._free_bytes() / 1e9,
                store_gb=store.path.stat().st_size / 1e9,
                **trust.record_fields,
            )
        )

    def _watch_time_source(self, trust: Trust) -> None:
        config, is_explained = self._config, self._alerts.is_raised("clock")
        has_source = trust.state.synchronised or config.station.battery_clock
        if has_source or is_explained:
            self._unsynchronised.reset()
        if trust.trusted or is_explained:
            self._untrusted.reset()
        patience_s, advice = (
            config.alerts.unsynchronised_after_s,
            "Check chrony (`chronyc sources`) and its GPS or link.",
        )
        if trust.trusted and has_source:
            self._alerts.clear("time_source", "system")
        elif is_explained:
            return
        elif not trust.trusted and self._untrusted.elapsed_s >= min(patience_s, _LONGEST_UNTRUSTED_S):
            effect = "the link gives no results" if config.link else "shots stay at the quiet ceiling"
            message = f"The time is not trusted: {trust.problem}. So {effect}, and nothing is deleted by age. {advice}"
            if not config.station.battery_clock:
                message += " With a battery clock and no time source, set station.battery_clock = true."
            self._alerts.set("time_source", "system", message)
        elif not has_source and self._unsynchronised.elapsed_s >= patience_s:
            self._alerts.set("time_source", "system", f"The clock has no time source, so it drifts. {advice}")
