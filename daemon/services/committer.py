"""Writes the staged records, and rides out a disk that is full or failing."""

import logging
import sqlite3

from acquisition.clock import Clock
from daemon.errors import StationError
from daemon.records import Gap, Level
from daemon.services.alerts import Alerts
from daemon.store.store import Store
from daemon.store.untimed import UntimedRecords

logger = logging.getLogger(__name__)

MOST_STAGED_LEVELS = 30_000
_RETRY_S = 5.0


class Committer:
    """While writes fail, records wait in memory. Beyond a limit the oldest levels give way, and a gap says so."""

    def __init__(self, store: Store, station: str, alerts: Alerts, clock: Clock) -> None:
        self._untimed = UntimedRecords(store, station)
        self._store, self._alerts, self._clock = store, alerts, clock
        self._failed_at_s: float | None = None

    def step(self) -> None:
        now_s = self._clock.now_s()
        if not self._store.staged or (self._failed_at_s is not None and abs(now_s - self._failed_at_s) < _RETRY_S):
            return
        try:
            self._untimed.divert()
            self._store.commit()
        except (sqlite3.Error, StationError, OSError) as error:
            self._failed_at_s = now_s
            message = f"{self._store.path} cannot be written ({error}). No shots are played. Check the disk."
            self._alerts.set("store", "station", message)
            self._shed_levels()
        else:
            self._failed_at_s = None
            self._alerts.clear("store", "station")

    def flush(self) -> None:
        try:
            self._untimed.divert()
            self._store.commit()
        except (sqlite3.Error, StationError, OSError) as error:
            raise StationError(f"{len(self._store.staged)} records could not be stored: {error}") from error

    def _shed_levels(self) -> None:
        levels = [record for record in self._store.staged if isinstance(record, Level)]
        if len(levels) > MOST_STAGED_LEVELS:
            from_s, until_s = levels[0].time_s, levels[len(levels) // 2].time_s
            lost = {id(level) for level in levels[: len(levels) // 2] if level.time_s != until_s}
            self._store.staged = [record for record in self._store.staged if id(record) not in lost]
            self._store.add(Gap(time_s=from_s, source="audio", duration_s=until_s - from_s, cause="store"))
            logger.error("%d level records were lost because the store cannot be written", len(lost))
