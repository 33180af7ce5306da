"""Alerts for a loop, a job or a model that hangs."""

import time
from collections.abc import Callable, Iterable

from daemon.records import Alert
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.storage.jobs import JobThread
from daemon.storage.store.store import Store

LOOP_STALLED_AFTER_S = 30.0
_START_S = 600.0  # The first start after an upgrade compiles the filters.
_JOB_STALLED_AFTER_S = 1800.0
_LOOK_EVERY_S = 1.0


class StallWatch:
    """Runs as a separate job, so that it can raise an alert while the loop is stalled. The loop watches this job."""

    name = "watch"
    alert_types = (
        AlertType(
            "stalled",
            "The loop has not run for 30 s, a job has hung for 30 minutes (the archive's remote copy for 13 hours), "
            "or a model's process cannot be ended",
            "Check the disk and the load. Restart the station if the alert stays",
        ),
    )

    def __init__(self) -> None:
        self.loop_alert: Alert | None = None
        self.hung_lanes: Callable[[], Iterable[str]] = list
        self._threads: list[tuple[JobThread, float]] = []
        self._stepped_s, self._allowed_s = time.monotonic(), _START_S

    @property
    def loop_is_stalled(self) -> bool:
        return time.monotonic() - self._stepped_s > self._allowed_s

    def add(self, thread: JobThread, longest_step_s: float | None = None) -> None:
        self._threads.append((thread, longest_step_s or _JOB_STALLED_AFTER_S))

    def note_step(self, *, starting: bool = False) -> None:
        self._stepped_s, self._allowed_s = time.monotonic(), _START_S if starting else LOOP_STALLED_AFTER_S

    def step(self, store: Store, alerts: Alerts) -> float:
        store.problems.collect_from_children()
        stalls = dict(self._stalls())
        for subject, message in stalls.items():
            alerts.set("stalled", subject, message)
        for subject in set(alerts.subjects("stalled")) - stalls.keys() - {self.name}:
            alerts.clear("stalled", subject)
        self.loop_alert = alerts.get("stalled", "loop")
        return _LOOK_EVERY_S

    def close(self) -> None:
        """There is nothing to close."""

    def _stalls(self) -> Iterable[tuple[str, str]]:
        advice = "Check the disk and the computer's load, and restart the station if it lasts."
        if self.loop_is_stalled:
            yield (
                "loop",
                f"The station's loop has not run for {self._allowed_s:.0f} s, so nothing is measured. {advice}",
            )
        for thread, longest_step_s in self._threads:
            if thread.revive():
                yield thread.name, f"The thread of the {thread.name} job ended, and is started again. Check the log."
            elif thread.busy_s > longest_step_s:
                yield thread.name, f"The {thread.name} job has hung for {longest_step_s / 60:.0f} minutes. {advice}"
        for lane in self.hung_lanes():
            yield f"model {lane}", f"The process for {lane} hangs and cannot be ended, so its work waits. {advice}"
