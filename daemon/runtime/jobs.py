"""Work that may wait for a network or a disk, and so stays out of the station's loop."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

from acquisition.clock import Clock, SystemClock
from daemon.errors import StationError
from daemon.runtime.stopwatch import Stopwatch
from daemon.runtime.supervised import Supervised
from daemon.services.alerts import Alerts
from daemon.store.store import Store

logger = logging.getLogger(__name__)

_RETRY_S = 2.0


class Job(Protocol):
    @property
    def name(self) -> str: ...

    def step(self, store: Store, alerts: Alerts) -> float:
        """Do a piece of the work. Returns how long to wait before the next: 0 if more is waiting."""
        ...

    def close(self) -> None: ...


@contextlib.contextmanager
def in_background(jobs: Sequence[Job], store_path: Path, station: str, linger_s: float | None) -> Iterator[None]:
    """Each job gets a thread. At the end they have `linger_s` (None: no limit) for what is waiting."""
    stopping = threading.Event()
    threads = [
        threading.Thread(target=_run, args=[job, store_path, station, stopping], name=job.name, daemon=True)
        for job in jobs
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        stopped_s = time.monotonic()
        for thread in threads:
            thread.join(None if linger_s is None else max(0, stopped_s + linger_s - time.monotonic()))


def _run(job: Job, store_path: Path, station: str, stopping: threading.Event) -> None:
    with contextlib.closing(job):
        while True:
            try:
                with Store(store_path, station, durable=False) as store:
                    return _serve(job, store, stopping)
            except (StationError, sqlite3.Error) as error:
                logger.warning("%s: %s", job.name, error)
            if stopping.wait(_RETRY_S):
                return None


def _serve(job: Job, store: Store, stopping: threading.Event) -> None:
    clock = SystemClock()
    alerts = Alerts(store, clock)
    supervised = Supervised(job.name, lambda: job, alerts, clock)
    wait_s: float | None = 0.0
    while True:
        last_round = stopping.wait(_RETRY_S if wait_s is None else wait_s)
        wait_s = supervised.run(lambda job: job.step(store, alerts))
        with contextlib.suppress(sqlite3.Error):  # The station reports a store that cannot be written.
            store.commit()
        if last_round and wait_s != 0:
            return


class InlineJob:
    """Runs a job in the caller's thread. For a simulated clock, which would not wait for it."""

    def __init__(self, job: Job, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._job, self._store, self._alerts = job, store, alerts
        self._waited, self._wait_s = Stopwatch(clock), 0.0

    def step(self, *, at_once: bool = False) -> None:
        if self._waited.lap(0 if at_once else self._wait_s):
            while not (wait_s := self._job.step(self._store, self._alerts)):
                self._store.commit()
            self._wait_s = wait_s
