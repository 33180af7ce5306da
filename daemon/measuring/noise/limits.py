"""Raises an alert when a roll-up's LAeq is above a configured limit."""

from datetime import datetime
from zoneinfo import ZoneInfo

from daemon.config.schema import Config
from daemon.records import Rollup
from daemon.records.text import iso_time
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.storage.store.store import Store

_HYSTERESIS_DB = 2.0


class LevelLimits(Service):
    name = "level limits"
    alert_types = (
        AlertType("level", "LAeq is above one of `alerts.level_limits`", "Look at the spectrum, the wind and the rain"),
    )

    def __init__(self, config: Config, store: Store, alerts: Alerts) -> None:
        self._limits, self._zone = config.alerts.level_limits, ZoneInfo(config.station.time_zone)
        self._store, self._alerts, self._last_id = store, alerts, store.last_id(Rollup)
        alerts.keep_only(["level"], [limit.subject for limit in self._limits])

    def step(self) -> None:
        for entry in self._store.after(Rollup, self._last_id) if self._limits else []:
            self._last_id = entry.id
            self._judge(entry.record)

    def _judge(self, rollup: Rollup) -> None:
        hour = datetime.fromtimestamp(rollup.time_s, self._zone).hour
        for limit in self._limits:
            if (limit.channel, limit.period) != (rollup.channel, rollup.period) or rollup.laeq_db is None:
                continue
            if not limit.holds_at(hour):
                self._alerts.clear("level", limit.subject, "The limit's hours are over")
            elif rollup.laeq_db < limit.laeq_db - _HYSTERESIS_DB:
                self._alerts.clear("level", limit.subject)
            elif rollup.laeq_db > limit.laeq_db:
                message = (
                    f"LAeq at {rollup.channel} was {rollup.laeq_db:.1f} dB from {iso_time(rollup.time_s)}, above the "
                    f"limit of {limit.laeq_db:g} dB ({rollup.coverage_pct:.0f} % of the {rollup.period} covered). "
                    "Check its spectrum, the wind and the rain."
                )
                self._alerts.set("level", limit.subject, message)
