"""Commits the staged records, and handles a locked or damaged store and a full or failing disk."""

import logging
import sqlite3
from contextlib import suppress
from pathlib import Path

from acquisition.clock import Clock
from daemon.errors import StationError
from daemon.records import Gap, History, Level
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.storage.store.connections import is_busy
from daemon.storage.store.damage import replace_damaged, set_aside
from daemon.storage.store.files import STORE_FILE, inode_of, release_reserve
from daemon.storage.store.gaps import spread_staged_gaps
from daemon.storage.store.problem_alerts import StoreAlerts
from daemon.storage.store.problems import forget_problems, problems_of
from daemon.storage.store.store import USUAL_WAIT_S, Store
from daemon.storage.store.untimed import UNTIMED_FOLDER, UntimedRecords

logger = logging.getLogger(__name__)

MOST_STAGED_LEVELS = 30_000
_RETRY_S, _RETRY_LOCKED_S = 5.0, 1.0
_LOCK_ALERT_AFTER_S = 5.0
_REPLACED_AT_MOST_EVERY_S = 60.0  # A failing disk may damage each new store at once.
_FAILURES = (sqlite3.Error, StationError, OSError)


def unwritable_message(store_path: Path, error: BaseException) -> str:
    if is_busy(error) or is_busy(error.__cause__):
        return f"{store_path} cannot be written ({error}). No shots are played. Stop the program that locks it."
    return f"{store_path} cannot be written ({error}). No shots are played. Check whether the disk is full or failing."


class Committer(Service):
    """While writes fail, records wait in memory. Above a limit, the oldest levels are dropped and a gap is recorded."""

    name = "store"
    record_types = (Gap,)
    alert_types = (
        AlertType(
            "store",
            "The store cannot be written, or has been locked for 5 s, so no shots are played",
            "Check the disk. Do not restart the station, because records are waiting in memory",
        ),
        AlertType(
            "store_damaged",
            "The store was damaged, and a new one is in use",
            "Run `farfield recover`, and check the disk",
        ),
        AlertType(
            "record",
            "A record could not be stored, and was written to `set-aside.jsonl`",
            "Report the defect, then remove that file",
        ),
        AlertType(
            "unreadable", "A stored row cannot be read, and is left out", "Check the disk. `export` counts such rows"
        ),
    )

    def __init__(self, store: Store, station: str, alerts: Alerts, clock: Clock) -> None:
        self._untimed = UntimedRecords(store, station)
        self._store, self._alerts, self._clock = store, alerts, clock
        self._store_alerts = StoreAlerts(store, alerts, clock)
        self._failed_at_s: float | None = None
        self._locked_at_s: float | None = None
        self._replaced_at_s: float | None = None
        self._retry_s = _RETRY_S

    def step(self) -> None:
        now_s = self._clock.now_s()
        if self._failed_at_s is not None and abs(now_s - self._failed_at_s) < self._retry_s:
            return
        try:
            if self._store.damage:
                self._replace_store(now_s)
            self._store_alerts.step()
            if not self._store.has_staged and self._failed_at_s is None:
                return
            self._commit()
        except _FAILURES as error:
            self._fail(error, now_s)
        else:
            self._failed_at_s = self._locked_at_s = None
            if self._alerts.is_raised("store", "station"):
                self._alerts.clear("store", "station")

    def flush(self) -> None:
        """The final commit.

        On a full disk, delete the reserve file; if that is not enough, drop levels and histories.
        """
        try:
            self._commit_with_long_wait()
            return
        except _FAILURES as error:
            failure, count = error, len(self._store.staged)
        if not is_busy(failure):
            release_reserve(self._store.path.parent)
            with suppress(*_FAILURES):
                self._commit_with_long_wait()
                return
            with suppress(*_FAILURES):
                count = self._drop_bulk()
                self._commit()
            count += len(self._store.staged)
        raise StationError(f"{count} records could not be stored: {failure}") from failure

    def _commit(self) -> None:
        spread_staged_gaps(self._store)
        self._untimed.divert()
        self._store.commit()

    def _commit_with_long_wait(self) -> None:
        replace_damaged(self._store)
        self._store_alerts.step()
        with self._store.waiting_up_to(USUAL_WAIT_S):
            self._commit()

    def _replace_store(self, now_s: float) -> None:
        if self._replaced_at_s is None or abs(now_s - self._replaced_at_s) >= _REPLACED_AT_MOST_EVERY_S:
            self._replaced_at_s = now_s
            replace_damaged(self._store)

    def _fail(self, error: Exception, now_s: float) -> None:
        is_first = self._failed_at_s is None
        self._failed_at_s, self._retry_s = now_s, _RETRY_S
        if is_busy(error) or is_busy(error.__cause__):
            self._retry_s = _RETRY_LOCKED_S
            self._locked_at_s = now_s if self._locked_at_s is None else self._locked_at_s
            if abs(now_s - self._locked_at_s) < _LOCK_ALERT_AFTER_S:
                return
        elif (is_first and self._store.damage) or self._replace_untimed_store():
            self._retry_s = 0.0  # The next step continues in a new store.
            return
        self._alerts.set("store", "station", unwritable_message(self._store.path, error))
        self._drop_oldest_levels()

    def _replace_untimed_store(self) -> bool:
        path = self._store.path.parent / UNTIMED_FOLDER / STORE_FILE
        inode, reason = problems_of(path).damage or (None, "")
        if inode is not None and inode == inode_of(path):
            with suppress(*_FAILURES):
                set_aside(path, reason)
                forget_problems(path)
                message = f"{path} was damaged ({reason}) and is set aside. Recover it, and then remove it."
                self._alerts.set("store_damaged", UNTIMED_FOLDER, message)
                self._store.problems.is_new = True
                return True
        return False

    def _drop_oldest_levels(self) -> None:
        levels = [record for record in self._store.staged if isinstance(record, Level)]
        if len(levels) > MOST_STAGED_LEVELS:
            from_s, until_s = levels[0].time_s, levels[len(levels) // 2].time_s
            lost = {id(level) for level in levels[: len(levels) // 2] if level.time_s != until_s}
            self._store.staged = [record for record in self._store.staged if id(record) not in lost]
            self._store.add(Gap(time_s=from_s, source="audio", duration_s=until_s - from_s, cause="store"))
            logger.error("%d level records were lost because the store cannot be written", len(lost))

    def _drop_bulk(self) -> int:
        """Returns how many records were dropped."""
        store = self._store
        bulk = [record for record in store.staged if isinstance(record, Level | History)]
        store.staged = [record for record in store.staged if not isinstance(record, Level | History)]
        for source, record_type in (("audio", Level), (History.kind, History)):
            if lost := [record for record in bulk if isinstance(record, record_type)]:
                duration_s = lost[-1].time_s + getattr(lost[-1], "duration_s", 0) - lost[0].time_s
                store.add(Gap(time_s=lost[0].time_s, source=source, duration_s=duration_s, cause="store"))
        return len(bulk)
