"""Alerts for damaged stores, refused records and unreadable rows, which were set aside or skipped."""

from acquisition.clock import Clock
from daemon.records import Gap
from daemon.runtime.alerts import Alerts
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.damage import Note, damaged_stores, unrecovered
from daemon.storage.store.recovery import WHOLE_STORE
from daemon.storage.store.store import Store
from daemon.storage.store.untimed import UNTIMED_FOLDER
from daemon.storage.store.validation import SET_ASIDE_FILE

_CHECK_EVERY_S = 10.0
_UNREADABLE_FORGOTTEN_S = 86400.0
_GAP_RECORDED = "damage_gap:"  # prefix of a setting's name; the file name of a damaged store follows it


class StoreAlerts:
    """Raises and clears these alerts. While nothing is wrong, a step only tests two flags."""

    def __init__(self, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._store, self._alerts, self._clock = store, alerts, clock
        self._since_check = Stopwatch(clock, _CHECK_EVERY_S)
        self._since_unreadable = Stopwatch(clock)
        self._is_watching, self._inode = True, store.connection.inode

    def step(self) -> None:
        """Raises sqlite3.Error or OSError if the store cannot be read."""
        problems = self._store.problems
        if problems.is_new:
            problems.is_new, self._is_watching = False, True
            self._report_records()
        if self._is_watching and (self._since_check.lap(_CHECK_EVERY_S) or self._inode != self._store.connection.inode):
            self._inode = self._store.connection.inode
            self._report_damaged_stores()
            self._clear_records()
            self._is_watching = any(map(self._alerts.is_raised, ("store_damaged", "record", "unreadable")))

    def _report_records(self) -> None:
        problems, alerts = self._store.problems, self._alerts
        if problem := problems.refused:
            problems.refused = None
            file = self._store.path.with_name(SET_ASIDE_FILE)
            alerts.set("record", "store", f"{problem}. It is kept in {file}. Report it, and then remove that file.")
        while problems.unreadable:
            kind, problem = problems.unreadable.popitem()
            alerts.set("unreadable", kind, f"{problem}, and is left out. `farfield export {kind}` counts such rows.")
            self._since_unreadable.reset()

    def _clear_records(self) -> None:
        if self._alerts.is_raised("record") and not self._store.path.with_name(SET_ASIDE_FILE).exists():
            self._alerts.clear("record", "store", f"There is no {SET_ASIDE_FILE} any more")
        if self._since_unreadable.elapsed_s > _UNREADABLE_FORGOTTEN_S:
            for kind in self._alerts.subjects("unreadable"):
                self._alerts.clear("unreadable", kind, "No such row has been found for a day")

    def _report_damaged_stores(self) -> None:
        store, alerts = self._store, self._alerts
        waiting, settings = {path.name: path for path in unrecovered(store)}, store.settings()
        for name in alerts.subjects("store_damaged"):
            if name not in waiting and not (name == UNTIMED_FOLDER and damaged_stores(store.path.with_name(name))):
                alerts.clear("store_damaged", name, "It has been recovered or removed")
        for name, path in waiting.items():
            note = Note.of(name, settings)
            baselines = " Baselines were lost and will be measured again, so check the hardware." * note.lost_baselines
            message = (
                f"The store was damaged ({note.reason}). It is kept as {path}, and the station uses a new store. "
                f"Run `farfield recover` to bring its records back, and check the disk.{baselines}"
            )
            alerts.set("store_damaged", name, message)
            if _GAP_RECORDED + name not in settings:
                now_s = self._clock.now_s()
                from_s = note.from_s or now_s
                store.add(Gap(time_s=from_s, source=WHOLE_STORE, duration_s=max(0, now_s - from_s), cause="damaged"))
                store.staged_settings[_GAP_RECORDED + name] = 1
