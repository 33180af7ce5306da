"""Handles the records that were stored while the clock was wrong.

A stretch is the records between two clock steps or reboots. When the time is trusted again, the clock error of each
earlier stretch is worked out. Records with a large error are then moved to `untimed/`, so that they are not mistaken
for correct records and do not take their place.
"""

import math
import sqlite3
from collections.abc import Callable
from contextlib import suppress

from pydantic import BaseModel

from acquisition.clock import EARLIEST_PLAUSIBLE_S, Clock, is_plausible
from daemon.config.schema import Config
from daemon.measuring.clock.trusted_time import LARGEST_DOUBT_S, LARGEST_DRIFT, SMALLEST_STEP_S, Trust
from daemon.records import Gap, Health, Level
from daemon.records.text import iso_time
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.saved_state import SavedState
from daemon.storage.store.store import Store
from daemon.storage.store.untimed import UNTIMED_FOLDER, UntimedRecords, last_ids

_DAY_S = 86400
_HARMLESS_ERROR_S = 60.0
# A longer stretch has already been used, so it is more useful in the store, with its known error.
_LONGEST_MOVED_S = 7 * _DAY_S
_LONGEST_LEAP_S = 30 * _DAY_S
_LAST_RECORDS_WITHIN_S = 1.0  # After a step, records with the old time still come for a moment.
_MOST_REMEMBERED = 50
_ALERT_LASTS_S = 3600


class _Stretch(BaseModel):
    """The times are as the clock read during the stretch. Its records have ids above `after_ids`, up to `last_ids`."""

    boot_id: str
    boot_time_s: float
    from_s: float
    after_ids: dict[str, int]
    until_s: float = 0.0
    last_ids: dict[str, int] = {}
    was_synchronised: bool = False
    was_trusted: bool = False
    right_until_s: float | None = None  # the end of the last earlier level record with a trusted time


class _Move(BaseModel):
    after_ids: dict[str, int]
    last_ids: dict[str, int]
    from_s: float


class _UnknownAge(BaseModel):
    """Data that is dated `from_s` or later may have been made as late as `made_by_s`."""

    from_s: float
    made_by_s: float


class _Memory(BaseModel):
    current: _Stretch | None = None
    unjudged: list[_Stretch] = []
    moves: list[_Move] = []
    unknown_ages: list[_UnknownAge] = []
    trusted_s: float | None = None  # the last trusted time, to within a day


class WrongTimes(Service):
    """`moved` is called when records have left the store. `expired_before_s` may be called from any thread."""

    name = "wrong times"
    record_types = (Gap,)
    alert_types = (
        AlertType(
            "wrong_time",
            "The clock was corrected, and [some records had a wrong time](clocks.md#records-with-a-wrong-time). The "
            "alert ends after an hour",
            "Note the clock's error, which the message gives. Check the time source",
        ),
    )

    def __init__(self, config: Config, store: Store, alerts: Alerts, clock: Clock, moved: Callable[[], None]) -> None:
        self._store, self._alerts, self._moved = store, alerts, moved
        self._untimed, self._period_s = UntimedRecords(store, config.station.name), config.weather.period_s
        self._saved = SavedState(store, "wrong_times", _Memory)
        self._memory = self._saved.value
        self._since_alert = Stopwatch(clock)
        self._trusted_s: float | None = None

    def step(self, now: Trust) -> None:
        """Call this before the other services, so that their records belong to the right stretch."""
        self._follow(now)
        if now.trusted:
            self._note_trust(now)
        is_settled = self._close_stretches(now) and now.trusted
        if is_settled:
            self._judge_ended_stretches(now)
        self._trusted_s = now.now_s if is_settled else None
        self._saved.save()
        if self._memory.moves and not self._store.has_staged:
            with suppress(sqlite3.Error):  # A store that cannot be written is reported elsewhere.
                self._move_some()
        if self._since_alert.elapsed_s > _ALERT_LASTS_S:
            self._alerts.clear("wrong_time", "records", "The clock has been right since then")

    def expired_before_s(self, days: float) -> float | None:
        """Data dated before the returned time is certainly at least `days` old. None while the time is not trusted."""
        if (now_s := self._trusted_s) is None:
            return None
        before_s = now_s - _DAY_S * days
        return min([before_s, *(each.from_s for each in self._memory.unknown_ages if each.made_by_s > before_s)])

    def _follow(self, now: Trust) -> None:
        memory, old = self._memory, self._memory.current
        if old and old.boot_id == now.boot_id and abs(old.boot_time_s - now.boot_time_s) <= SMALLEST_STEP_S:
            return
        if old and is_plausible(old.from_s):  # The records of an implausible time never reached the store.
            health = self._store.last(Health)
            old.until_s = max(old.from_s, health.time_s if health else 0)
            if old.boot_id == now.boot_id:
                old.until_s = old.boot_time_s + now.uptime_s
            memory.unjudged = [*memory.unjudged, old][-_MOST_REMEMBERED:]
        memory.current = _Stretch(
            boot_id=now.boot_id,
            boot_time_s=now.boot_time_s,
            from_s=now.now_s,
            after_ids=last_ids(self._store),
            right_until_s=self._right_until_s(old),
        )
        self._saved.note_change()

    def _right_until_s(self, old: _Stretch | None) -> float | None:
        level = self._store.last(Level)
        if level and (old is None or (old.was_trusted and self._store.last_id(Level) > old.after_ids[Level.kind])):
            return level.time_s + level.duration_s
        return old.right_until_s if old else None

    def _close_stretches(self, now: Trust) -> bool:
        """Set `last_ids` of each stretch that has ended. Returns False if one may still receive records."""
        for stretch in self._memory.unjudged:
            if not stretch.last_ids:
                since_s = now.uptime_s - (stretch.until_s - stretch.boot_time_s)
                if stretch.boot_id == now.boot_id and since_s < _LAST_RECORDS_WITHIN_S:
                    return False
                stretch.last_ids = last_ids(self._store)
                self._saved.note_change()
        return True

    def _note_trust(self, now: Trust) -> None:
        current = self._memory.current
        assert current
        if not current.was_trusted or (now.basis == "synchronised" and not current.was_synchronised):
            current.was_trusted, current.was_synchronised = True, now.basis == "synchronised"
            self._saved.note_change()

    def _judge_ended_stretches(self, now: Trust) -> None:
        memory = self._memory
        while memory.unjudged:
            self._judge(memory.unjudged.pop(0), now)
            self._saved.note_change()
        if memory.trusted_s is None or abs(now.now_s - memory.trusted_s) > _DAY_S:
            if now.now_s - (memory.trusted_s or math.inf) > _LONGEST_LEAP_S:
                # The station was off for long, or the time source is wrong by years.
                self._mark_ages_unknown(EARLIEST_PLAUSIBLE_S, now)
            for each in memory.unknown_ages:
                each.made_by_s = min(each.made_by_s, now.now_s)
            memory.trusted_s = now.now_s
            self._saved.note_change()

    def _judge(self, stretch: _Stretch, now: Trust) -> None:
        duration_s, is_known = stretch.until_s - stretch.from_s, stretch.boot_id == now.boot_id
        # For an earlier boot, an error can be detected only if the stretch's times lie in the future.
        ahead_s = stretch.boot_time_s - now.boot_time_s if is_known else max(0, stretch.until_s - now.now_s)
        drift_s = LARGEST_DRIFT * duration_s
        if stretch.was_synchronised and not (is_known and abs(ahead_s) <= LARGEST_DOUBT_S + drift_s):
            return  # Two time sources disagree, and it is unknown which is right.
        if not stretch.was_synchronised and (ahead_s < -_HARMLESS_ERROR_S or not is_known):
            self._mark_ages_unknown(stretch.from_s, now)
        is_wrong = not stretch.was_synchronised and abs(ahead_s) > _HARMLESS_ERROR_S + 2 * drift_s
        if is_wrong and duration_s <= _LONGEST_MOVED_S:
            self._withdraw(stretch, 0, ahead_s, now)
            self._raise_alert(stretch, ahead_s, is_known, f"The records of that time are moved to {UNTIMED_FOLDER}/.")
            return
        if stretch.until_s > now.now_s + SMALLEST_STEP_S:
            self._withdraw(stretch, now.now_s, ahead_s, now)
        if is_wrong:
            self._raise_alert(
                stretch, ahead_s, is_known, "The records of that time stay in the store, with that error."
            )

    def _withdraw(self, stretch: _Stretch, from_s: float, ahead_s: float, now: Trust) -> None:
        self._memory.moves.append(_Move(after_ids=stretch.after_ids, last_ids=stretch.last_ids, from_s=from_s))
        start_s, end_s = max(from_s, stretch.from_s) - ahead_s, stretch.until_s - ahead_s + _LAST_RECORDS_WITHIN_S
        if from_s <= stretch.from_s:  # The stretch's first gap record, which covered the time before it, is moved too.
            start_s = min(start_s, stretch.right_until_s or start_s)
        start_s -= start_s % self._period_s  # The weather period that was in progress is moved too.
        # If the corrected clock has already passed the wrong records' times, the new records with those times were set
        # aside as duplicates. So that time is a gap too.
        taken_from_s = max(from_s, stretch.from_s)
        taken_until_s = min(stretch.until_s + _LAST_RECORDS_WITHIN_S, now.now_s)
        if taken_from_s <= end_s:
            self._note_gap(start_s, max(end_s, taken_until_s))
        else:
            self._note_gap(start_s, end_s)
            self._note_gap(taken_from_s, taken_until_s)

    def _note_gap(self, start_s: float, end_s: float) -> None:
        if end_s > start_s:
            self._store.add(Gap(time_s=start_s, source="clock", duration_s=end_s - start_s, cause="wrong_time"))

    def _raise_alert(self, stretch: _Stretch, ahead_s: float, is_known: bool, outcome: str) -> None:
        error = f"{'' if is_known else 'at least '}{abs(ahead_s):.0f} s {'ahead' if ahead_s > 0 else 'behind'}"
        span = f"from {iso_time(round(stretch.from_s))} to {iso_time(round(stretch.until_s))}"
        advice = "A server that already received them keeps them with their wrong times. Check the time source."
        self._alerts.clear("wrong_time", "records", "Another error was found")
        self._alerts.set("wrong_time", "records", f"The clock was {error} while it read {span}. {outcome} {advice}")
        self._since_alert.reset()

    def _mark_ages_unknown(self, from_s: float, now: Trust) -> None:
        ages = [*self._memory.unknown_ages, _UnknownAge(from_s=from_s, made_by_s=now.now_s)]
        if len(ages) > _MOST_REMEMBERED:
            oldest = ages.pop(0)
            ages[0].from_s = min(ages[0].from_s, oldest.from_s)
        self._memory.unknown_ages = ages

    def _move_some(self) -> None:
        """Move only a few records in each step, so that the loop is not delayed."""
        move = self._memory.moves[0]
        if not self._untimed.withdraw(move.after_ids, move.last_ids, move.from_s):
            del self._memory.moves[0]
            self._saved.note_change()
            self._moved()
