"""Background jobs: work that may block on a network or a disk, and so runs outside the station's loop."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from acquisition.clock import Clock, SystemClock
from daemon.errors import StationError
from daemon.records import Alert
from daemon.runtime.alerts import Alerts, staged_alerts
from daemon.runtime.stopwatch import Stopwatch
from daemon.runtime.supervised import Supervised
from daemon.storage.store.connections import is_store_fault
from daemon.storage.store.files import inode_of
from daemon.storage.store.store import Store

logger = logging.getLogger(__name__)

_RETRY_S = 2.0
_WAIT_FOR_LOCK_S = 3.0  # Records that a job cannot write in this time stay staged.
_UNSTORED_AFTER_S = 5.0


class Job(Protocol):
    @property
    def name(self) -> str: ...

    def step(self, store: Store, alerts: Alerts) -> float:
        """Do a piece of the work. Returns how long to wait before the next: 0 if more is waiting."""
        ...

    def close(self) -> None: ...


class JobThread:
    """Runs one job in a thread, and keeps it running after any exception or if the store cannot be written.

    If the store cannot even be read, the job gets an empty substitute in memory. `may_write` returns False until the
    store has been checked.
    """

    def __init__(self, job: Job, store_path: Path, station: str, may_write: Callable[[], bool] = lambda: True) -> None:
        self.name, self._job, self._may_write = job.name, job, may_write
        self._store_path, self._station = store_path, station
        self._store: Store | None = None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._busy_since_s: float | None = None
        self._problem = ""

    @property
    def busy_s(self) -> float:
        """How long the current step has been running. Safe to call from any thread."""
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def unstored_alerts(self) -> list[Alert]:
        """The job's alerts that have been waiting too long to be stored. Safe to call from any thread."""
        staged = staged_alerts(self._store) if self._store else []
        return staged if staged and abs(time.time() - staged[0].time_s) > _UNSTORED_AFTER_S else []

    def start(self) -> None:
        thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        thread.start()
        self._thread = thread

    def revive(self) -> bool:
        """Restart the thread if it ended unexpectedly, for example when memory ran out. Returns whether it did."""
        if self._thread is None or self._thread.is_alive() or self._stopping.is_set():
            return False
        self.start()
        return True

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float | None) -> None:
        if self._thread:
            self._thread.join(timeout_s)

    def _run(self) -> None:
        clock = SystemClock()
        store = Store(
            self._store_path, self._station, durable=False, wait_s=_WAIT_FOR_LOCK_S, defers=True, stand_in=True
        )
        self._store, alerts = store, Alerts(store, clock)
        supervised = Supervised(self.name, lambda: self._job, alerts, clock)
        with store:
            wait_s: float | None = 0.0
            while True:
                last_round = self._stopping.wait(_RETRY_S if wait_s is None else wait_s)
                self._busy_since_s = time.monotonic()
                try:
                    wait_s = self._round(supervised, store, alerts)
                except BaseException as error:  # Even SystemExit, which a library may raise.
                    supervised.fail(error)
                    wait_s = None
                    self._commit(store)
                self._busy_since_s = None
                if last_round and wait_s != 0:
                    break
        self._job.close()

    def _round(self, supervised: Supervised[Job], store: Store, alerts: Alerts) -> float | None:
        if not store.is_writable or store.connection.inode != inode_of(store.path):
            self._open(store, alerts)
        try:
            wait_s = supervised.run(lambda job: _step(job, store, alerts))
            self._commit(store)
        finally:
            if not store.is_writable and not store.is_stand_in:
                # Close the read-only connection. Without locks its data would become stale, and it could keep the
                # write-ahead log read-only.
                store.stand_in()
        return None if wait_s is None else min(max(0.0, wait_s), threading.TIMEOUT_MAX)

    def _open(self, store: Store, alerts: Alerts) -> None:
        for writing in [True, False] if self._may_write() else [False]:
            try:
                store.reopen(writing=writing)
                alerts.reload()
                return
            except (StationError, sqlite3.Error) as error:
                if writing and str(error) != self._problem:
                    self._problem = str(error)
                    logger.warning("%s: %s", self.name, error)
        if not store.is_stand_in:
            store.stand_in()

    def _commit(self, store: Store) -> None:
        if store.is_writable and store.connection.inode == inode_of(store.path):
            with contextlib.suppress(sqlite3.Error):  # The station reports a store that cannot be written.
                store.commit()


@contextlib.contextmanager
def running(threads: Sequence[JobThread], linger_s: float | None) -> Iterator[None]:
    """Run the threads during the block. Afterwards they get `linger_s` (None: no limit) to finish waiting work."""
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        for thread in threads:
            thread.stop()
        stopped_s = time.monotonic()
        for thread in threads:
            thread.join(None if linger_s is None else max(0, stopped_s + linger_s - time.monotonic()))


@contextlib.contextmanager
def in_background(jobs: Sequence[Job], store_path: Path, station: str, linger_s: float | None) -> Iterator[None]:
    """Each job gets a thread."""
    with running([JobThread(job, store_path, station) for job in jobs], linger_s):
        yield


class InlineJob:
    """Runs a job in the caller's thread. Used with a simulated clock, which would not wait for another thread."""

    def __init__(self, job: Job, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._store, self._alerts = store, alerts
        self._supervised = Supervised(job.name, lambda: job, alerts, clock)
        self._waited, self._wait_s = Stopwatch(clock), 0.0

    def step(self, *, at_once: bool = False) -> None:
        if self._waited.lap(0 if at_once else self._wait_s):
            while (wait_s := self._supervised.run(lambda job: _step(job, self._store, self._alerts))) == 0:
                try:
                    self._store.commit()
                except sqlite3.Error:  # The station reports a store that cannot be written.
                    break
            self._wait_s = wait_s or _RETRY_S


def _step(job: Job, store: Store, alerts: Alerts) -> float:
    try:
        return job.step(store, alerts)
    except sqlite3.Error as error:
        if not (is_store_fault(error) or store.damage):
            raise
        return _RETRY_S  # The fault is in the store, not in the job, and the station reports it.
