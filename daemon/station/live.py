"""The station on real devices, with its background jobs."""

import errno
import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from acquisition.clock import SystemClock
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.measuring.link.transport import MqttTransport
from daemon.measuring.shot.signals import Signals
from daemon.outputs.alerting.notifier import Notifier
from daemon.outputs.alerting.unstored import RemadeAfterStandIn, WithUnstoredAlerts
from daemon.outputs.page.host import PageHost
from daemon.outputs.publish.publisher import Publisher
from daemon.outputs.publish.registry import make_destination
from daemon.records import Alert
from daemon.records.text import iso_time
from daemon.runtime.alerts import Alerts, staged_alerts
from daemon.runtime.supervised import SERVICE_ALERT
from daemon.runtime.systemd import ServiceManager
from daemon.runtime.unstored import serving_edits, serving_unstored
from daemon.runtime.workers import ProcessWorker
from daemon.station.config_edits import ConfigFile
from daemon.station.devices import Devices
from daemon.station.hardware import free_bytes, open_devices
from daemon.station.loop import Station
from daemon.station.stalls import StallWatch
from daemon.storage.archive.index import ArchiveIndex
from daemon.storage.archive.remote_copy import Transfer
from daemon.storage.archive.writer import ArchiveWriter
from daemon.storage.jobs import Job, JobThread, running
from daemon.storage.store.committer import unwritable_message
from daemon.storage.store.connections import is_store_fault
from daemon.storage.store.damage import replace_damaged
from daemon.storage.store.folder import own_folder, store_in_own_folder
from daemon.storage.store.store import STORE_FILE, Store

logger = logging.getLogger(__name__)

_STEP_S = 0.1
_LINGER_S = 5.0
_RETRY_OPENING_S = 2.0
_LONGEST_TRANSFER_S = 13 * 3600  # An rsync may take 6 hours, and another one verifies the copy.
_WATCH_STALLED_AFTER_S = 60.0

# The alerts of the background jobs. Those of the loop are declared by its services.
JOB_ALERTS = (
    *ArchiveWriter.alert_types,
    *Publisher.alert_types,
    *PageHost.alert_types,
    *StallWatch.alert_types,
    SERVICE_ALERT,
)


class LiveStation:
    """The constructor reads every secret, so that a missing secret is an error at the start."""

    def __init__(self, config: Config, config_path: Path | None = None) -> None:
        self._config_file = ConfigFile(config_path, config) if config_path else None
        self._config, self._manager, clock = config, ServiceManager(), SystemClock()
        self._store_path = config.station.data_dir / STORE_FILE
        self._station: Station | None = None
        self._store: Store | None = None
        self._opening_alerts: list[Alert] = []
        archive_index = ArchiveIndex(config.station.data_dir)
        self._archive_writer = ArchiveWriter(
            config, archive_index, partial(free_bytes, config.station.data_dir), clock, self._expired_before_s
        )
        self._transport = MqttTransport(config) if config.link else None
        self._watch = StallWatch()
        self._watch_thread = self._thread(self._watch)
        self._threads = [self._watch_thread]
        jobs: list[Job] = [self._archive_writer, PageHost(config), *self._publishers(), *self._notifiers()]
        for job in jobs:
            self._add(job)
        if self._transport:
            self._add(self._transport)
        if config.archive.has_far_end:
            self._add(Transfer(config, archive_index, clock), _LONGEST_TRANSFER_S)
        if config.alerts.heartbeat_url:
            from daemon.outputs.alerting.heartbeat import Heartbeat

            self._add(Heartbeat(config.alerts, self._is_working, clock))

    def run(self, stop: threading.Event) -> None:
        config, name = self._config, self._config.station.name
        signals = Signals(config)
        with ExitStack() as stack:
            # This order stops the jobs before the store is closed, even if they started before it was opened.
            folder, store_stack, jobs = (stack.enter_context(ExitStack()) for _ in range(3))
            store = self._open_store(folder, store_stack, jobs, stop)
            if store is None:
                return
            devices = open_devices(config, signals, self._archive_writer.put, self._transport)
            if isinstance(devices.worker, ProcessWorker):
                self._watch.hung_lanes = devices.worker.hung_lanes
            self._station = station = stack.enter_context(closing(self._make_station(signals, devices, store)))
            self._opening_alerts = []
            scheduler = station.running_scheduler if config.source else None
            first_slot = f"; the first slot is {iso_time(scheduler.next_slot_s)}" if scheduler else ""
            logger.info("station %s is running, with its data in %s%s", name, store.path.parent, first_slot)
            self._manager.ready()
            while not stop.is_set():
                self._step(station, store)
                # Feed the watchdog even while the store is full: a restart would lose the records that wait in memory.
                if station.data_flows:
                    self._manager.feed_watchdog()
                self._manager.show(self._status(station))
                devices.clock.sleep(_STEP_S)
            self._manager.stopping()
        logger.info("stopped")

    def _open_store(
        self, folder: ExitStack, store_stack: ExitStack, jobs: ExitStack, stop: threading.Event
    ) -> Store | None:
        """Open the store. Returns None if the station is stopped first.

        While the disk is full or read-only, keep trying. The jobs already run, so that they can send the alert.
        """
        station, has_folder, has_jobs = self._config.station, False, False
        while self._store is None:
            try:
                if not has_folder:
                    folder.enter_context(own_folder(station.data_dir))
                    has_folder = True
                store = store_stack.enter_context(store_in_own_folder(station.data_dir, station.name, False))
                store.add(*self._opening_alerts)  # The first successful commit clears the alert.
                self._store = store
            except (StationError, OSError, sqlite3.Error) as error:
                if not self._may_be_temporary(error):
                    raise
                self._report_unopened_store(error)
            self._watch.note_step(starting=True)
            if not has_jobs:
                jobs.enter_context(serving_unstored(station.data_dir, self._unstored_alerts))
                if self._config_file:
                    jobs.enter_context(serving_edits(station.data_dir, self._config_file.edits))
                jobs.enter_context(running(self._threads, _LINGER_S))
                has_jobs = True
            if self._store is None and stop.wait(_RETRY_OPENING_S):
                break
        return self._store

    def _may_be_temporary(self, error: BaseException) -> bool:
        """A disk fault or a lock may go away without action. A mistake in the set-up will not."""
        cause = (error.__cause__ if isinstance(error, StationError) else None) or error
        if isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT):
            return True
        return (isinstance(cause, OSError) or is_store_fault(cause)) and self._store_path.parent.is_dir()

    def _report_unopened_store(self, error: BaseException) -> None:
        if not self._opening_alerts:
            with Store(self._store_path, stand_in=True) as stand_in_store:
                message = unwritable_message(self._store_path, error.__cause__ or error)
                Alerts(stand_in_store, SystemClock()).set(
                    "store", "station", f"{message} Nothing is measured until then."
                )
                self._opening_alerts = staged_alerts(stand_in_store)
            self._manager.ready()
            self._manager.show("waiting until the store can be written")
        self._manager.feed_watchdog()

    def _make_station(self, signals: Signals, devices: Devices, store: Store) -> Station:
        try:
            return Station(self._config, signals, devices, store)
        except sqlite3.Error:
            if not store.damage:
                raise
        replace_damaged(store)
        return Station(self._config, signals, devices, store)

    def _step(self, station: Station, store: Store) -> None:
        try:
            station.step()
        except sqlite3.Error:
            if not store.damage:
                raise
            replace_damaged(store)  # The damage was found by a part that is not supervised.
        self._watch.note_step()
        if self._watch_thread.revive() or self._watch_thread.busy_s > _WATCH_STALLED_AFTER_S:
            station.alerts.set("stalled", self._watch.name, "The job that watches the others stopped. Check the disk.")
        else:
            station.alerts.clear("stalled", self._watch.name)

    def _thread(self, job: Job) -> JobThread:
        return JobThread(job, self._store_path, self._config.station.name, lambda: self._store is not None)

    def _add(self, job: Job, longest_step_s: float | None = None) -> None:
        self._threads.append(thread := self._thread(job))
        self._watch.add(thread, longest_step_s)

    def _publishers(self) -> Iterator[Job]:
        station, patience_s = self._config.station.name, self._config.alerts.undelivered_after_s
        for section in self._config.destinations:
            destination = make_destination(section, station)
            publisher = Publisher(section.name, destination, section.kinds, patience_s, SystemClock())
            takes_alerts = Alert.kind in section.kinds
            yield (
                WithUnstoredAlerts(publisher, destination, station, self._unstored_alerts)
                if takes_alerts
                else publisher
            )

    def _notifiers(self) -> Iterator[Job]:
        for rules in self._config.notify:
            make = partial(
                Notifier, self._config, rules, SystemClock(), simulated=False, store_alert=self._urgent_alert
            )
            yield RemadeAfterStandIn(make, lambda: self._urgent_alert() is not None)

    def _expired_before_s(self, days: float) -> float | None:
        return self._station.expired_before_s(days) if self._station else None

    def _status(self, station: Station) -> str:
        flow = "measuring" if station.data_flows else "no data from any sensor"
        if (scheduler := station.running_scheduler) and scheduler.has_slots:
            return f"{flow}; next slot {iso_time(scheduler.next_slot_s)}"
        return flow

    def _store_alert(self) -> Alert | None:
        return self._station.alerts.get("store", "station") if self._station else next(iter(self._opening_alerts), None)

    def _urgent_alert(self) -> Alert | None:
        """The alert to send without the store: the loop has stalled, or the store cannot be written.

        A loop that stalls during a commit keeps the store locked, so its alert cannot be stored either.
        """
        return self._watch.loop_alert or self._store_alert()

    def _unstored_alerts(self) -> list[Alert]:
        alerts = [alert for thread in self._threads for alert in thread.unstored_alerts()]
        if self._store is None:
            alerts += self._opening_alerts
        elif self._store_alert() or self._watch.loop_is_stalled:
            alerts += staged_alerts(self._store)
        return sorted(alerts, key=lambda alert: alert.time_s)

    def _is_working(self) -> bool:
        is_measuring = self._station is not None and self._station.data_flows and not self._watch.loop_is_stalled
        return is_measuring and self._store_alert() is None
