"""Stores the config that the station runs with, if it differs from the one that was stored last.

The record's time must separate the data of the old config from that of the new one, whatever the clock reads. So it is
the time of the start only if the clock is trusted and not behind the earlier data. Otherwise it is the end of that
data, which stays right when the clock is corrected.
"""

from dataclasses import replace

from acquisition.clock import EARLIEST_PLAUSIBLE_S, is_plausible
from daemon.config.schema import Config
from daemon.measuring.clock.trusted_time import SMALLEST_STEP_S, Trust, TrustedTime
from daemon.records import Excess, Health, Level, StoredConfig
from daemon.runtime.service import Service
from daemon.storage.history.history import stored_setups
from daemon.storage.history.inherited import inherited_setups
from daemon.storage.history.setup import Setup
from daemon.storage.store.store import Store

_INSTANT_S = 0.001
_HARMLESS_ERROR_S = 60.0
_DISPUTE_ENDS_AFTER_S = 86400  # If two trusted times disagree, the present one wins when it has lasted this long.


class ConfigRecorder(Service):
    name = "config recorder"
    record_types = (StoredConfig,)

    def __init__(self, config: Config, store: Store, time: TrustedTime, started_uptime_s: float) -> None:
        self._store, self._time, self._started_uptime_s = store, time, started_uptime_s
        self._inode = store.connection.inode
        known = stored_setups(store) + [Setup.read(each) for each in self._staged()]
        self._last = known[-1] if known else None
        for setup in [] if known else inherited_setups(store):
            self._add(setup)
        self._health = store.last(Health)
        ends_s = [each.time_s + _INSTANT_S for each in (store.last(Level), store.last(Excess), self._last) if each]
        self._earlier_end_s = max([*ends_s, *([self._health.time_s] if self._health else [])], default=None)
        self._own = Setup.of(config, 0)  # It is dated in the first step.
        self._steady_since: Trust | None = None  # the first reading since the clock was last stepped
        self._has_saved_facts = False
        self._save_facts()

    def step(self) -> None:
        now = self._time.read()
        if self._steady_since is None:
            self._date(now)
            self._add_own()
        if self._steady_since is None or abs(now.boot_time_s - self._steady_since.boot_time_s) > SMALLEST_STEP_S:
            self._steady_since = now
        if self._inode != self._store.connection.inode and not self._staged():
            # A damaged store was replaced, and the record may have been lost with it.
            self._last = next(reversed(stored_setups(self._store)), None)
            self._inode = self._store.connection.inode
            self._add_own()
        is_settled = not self._own.clock_trusted or now.now_s - self._steady_since.now_s > _DISPUTE_ENDS_AFTER_S
        if now.trusted and is_settled and self._own.time_s > now.now_s + _HARMLESS_ERROR_S:
            # The clock was ahead when the record was dated. The config has run at least since this start.
            self._own = replace(self._own, time_s=self._start_s(now), clock_trusted=True)
            self._add(self._own)
        self._save_facts()

    def _start_s(self, now: Trust) -> float:
        return round(now.now_s - (now.uptime_s - self._started_uptime_s), 3)

    def _date(self, now: Trust) -> None:
        time_s, is_trusted, end_s = self._start_s(now), now.trusted, self._earlier_end_s
        if end_s is not None and not (is_trusted and time_s > end_s - _HARMLESS_ERROR_S):
            time_s, is_trusted = end_s, bool(is_trusted and self._health and self._health.clock_trusted)
        elif not is_plausible(time_s):
            time_s = EARLIEST_PLAUSIBLE_S
        self._own = replace(self._own, time_s=time_s, clock_trusted=is_trusted)

    def _add_own(self) -> None:
        last = self._last
        if last and last.origin == "start" and not self._own.changes_from(last):
            self._own = replace(self._own, time_s=last.time_s, clock_trusted=last.clock_trusted)
        else:
            self._add(self._own)

    def _add(self, setup: Setup) -> None:
        self._store.add(setup.record(self._last))
        self._last = setup

    def _staged(self) -> list[StoredConfig]:
        return [each for each in self._store.staged if isinstance(each, StoredConfig)]

    def _save_facts(self) -> None:
        """The facts of an earlier release are replaced only when the records that keep them have been committed."""
        if not self._has_saved_facts and all(each.origin == "start" for each in self._staged()):
            self._own.facts.save(self._store)
            self._has_saved_facts = True
