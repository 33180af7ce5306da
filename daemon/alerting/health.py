"""The station's own state once a minute, and the alert for a clock that runs free."""

import math
from collections.abc import Callable

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.records import RECORD_TYPES, Health
from daemon.records.base import clock_fields
from daemon.runtime.stopwatch import Stopwatch
from daemon.services.alerts import Alerts, raised_alerts
from daemon.store.backlog import Backlog
from daemon.store.folder import is_muted
from daemon.store.store import Store

_EVERY_S = 60


class HealthService:
    def __init__(
        self, config: Config, store: Store, alerts: Alerts, clock: Clock, free_bytes: Callable[[], int]
    ) -> None:
        self._config, self._store, self._alerts, self._clock = config, store, alerts, clock
        self._free_bytes = free_bytes
        self._uptime, self._unsynchronised = Stopwatch(clock), Stopwatch(clock)
        self._minute: int | None = None

    def step(self, next_slot_s: float | None, awaited_shots: int) -> None:
        now_s = self._clock.now_s()
        previous, self._minute = self._minute, math.floor(now_s / _EVERY_S)
        if previous == self._minute:
            return
        state, store = self._clock.state(), self._store
        self._watch_time_source(state.synchronised)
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
                **clock_fields(state),
            )
        )

    def _watch_time_source(self, synchronised: bool) -> None:
        if synchronised:
            self._alerts.clear("time_source", "system")
        if synchronised or self._alerts.is_raised("clock"):
            self._unsynchronised.reset()
        elif self._unsynchronised.elapsed_s >= self._config.alerts.unsynchronised_after_s:
            message = (
                "The clock has no time source, so it drifts. Check chrony (`chronyc sources`) and its GPS or link."
            )
            self._alerts.set("time_source", "system", message)
