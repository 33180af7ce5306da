"""Feeds one destination from the store, in a thread of its own. Its cursors move only on acknowledgement."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from acquisition.clock import SystemClock
from daemon.errors import StationError
from daemon.publish.destination import DeliveryError, Destination, RejectedError
from daemon.records import RECORD_TYPES, Record
from daemon.services.alerts import Alerts
from daemon.store.store import Entry, Store

logger = logging.getLogger(__name__)

_BATCH_RECORDS = 500
_IDLE_S = 1.0
_LONGEST_RETRY_S = 60.0
_ALERT_AFTER_S = 600.0
_REOPEN_STORE_S = 2.0


class Publisher:
    def __init__(
        self, name: str, destination: Destination, kinds: Sequence[str], store_path: Path, station: str
    ) -> None:
        self.name = name
        self.problem: str | None = None
        self._destination = destination
        self._record_types = [record_type for kind, record_type in RECORD_TYPES.items() if kind in kinds]
        self._store_path, self._station = store_path, station
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"publisher {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Ask it to deliver what is left and end. It ends at the first failure."""
        self._stopping.set()

    def join(self, timeout_s: float | None) -> None:
        self._thread.join(timeout_s)

    def _run(self) -> None:
        with contextlib.closing(self._destination):
            while True:
                try:
                    with Store(self._store_path, self._station, durable=False) as store:
                        self._serve(store)
                    return
                except (StationError, sqlite3.Error) as error:
                    self._note_problem(str(error))
                if self._stopping.wait(_REOPEN_STORE_S):
                    return

    def _serve(self, store: Store) -> None:
        alerts = Alerts(store, SystemClock())
        wait_s, last_success_s = 0.0, time.monotonic()
        while True:
            stopping = self._stopping.wait(wait_s)
            more = self._try_round(store, alerts)
            if self.problem is None:
                wait_s, last_success_s = 0.0 if more else _IDLE_S, time.monotonic()
                alerts.clear("delivery", self.name)
            else:
                wait_s = min(2 * wait_s or _IDLE_S, _LONGEST_RETRY_S)
                if time.monotonic() - last_success_s > _ALERT_AFTER_S:
                    message = f"Nothing is being delivered: {self.problem}. The records wait in the store."
                    alerts.set("delivery", self.name, message)
            with contextlib.suppress(sqlite3.Error):  # The station reports a store that cannot be written.
                store.commit()
            if stopping and not more:
                return

    def _try_round(self, store: Store, alerts: Alerts) -> bool:
        """One batch of each kind, so that a backlog of levels holds nothing else up. Returns whether more waits."""
        more = False
        try:
            self._destination.connect()
            cursors = store.cursors(self.name)
            for record_type in self._record_types:
                if entries := store.after(record_type, cursors.get(record_type.kind, 0), _BATCH_RECORDS):
                    self._deliver(entries, store, alerts)
                    more |= len(entries) == _BATCH_RECORDS
        except Exception as error:
            # Whatever it was, the thread has to live and try again.
            self._note_problem(str(error) if isinstance(error, DeliveryError) else repr(error))
            return False
        if self.problem:
            logger.info("%s: delivering again", self.name)
        self.problem = None
        return more

    def _note_problem(self, problem: str) -> None:
        if problem != self.problem:
            logger.warning("%s: %s", self.name, problem)
        self.problem = problem

    def _deliver(self, entries: Sequence[Entry[Record]], store: Store, alerts: Alerts) -> None:
        subject = f"{self.name}: {entries[0].record.kind}"
        try:
            self._destination.send(entries)
        except RejectedError as error:
            store.advance(self.name, entries, rejection=str(error))
            alerts.set("rejected", subject, f"{error}. The records stay in the store, listed in its table set_aside.")
        else:
            store.advance(self.name, entries)
            alerts.clear("rejected", subject)
