"""The station on real devices, with its background jobs."""

import logging
import threading
from contextlib import ExitStack, closing
from functools import partial

from acquisition.clock import SystemClock
from daemon.alerting.notifier import Notifier
from daemon.archive.keeper import Keeper
from daemon.archive.shelf import Shelf
from daemon.archive.transfer import Transfer
from daemon.config.schema import Config
from daemon.hardware import free_bytes, open_devices
from daemon.link.mailbox import MqttMailbox
from daemon.page.host import PageHost
from daemon.publish.registry import publishers
from daemon.records import Alert
from daemon.runtime.jobs import Job, in_background
from daemon.runtime.systemd import ServiceManager
from daemon.shot.signals import Signals
from daemon.station import Station
from daemon.store.folder import own_store
from daemon.store.formats import iso_time

logger = logging.getLogger(__name__)

_STEP_S = 0.1
_LINGER_S = 5.0


class LiveStation:
    """Making it reads every secret, so that a missing one is an error at the start."""

    def __init__(self, config: Config) -> None:
        self._config, self._manager, clock = config, ServiceManager(), SystemClock()
        self._station: Station | None = None
        shelf = Shelf(config.station.data_dir)
        self._keeper = Keeper(config, shelf, partial(free_bytes, config.station.data_dir), clock)
        self._mailbox = MqttMailbox(config) if config.link else None
        self._jobs: list[Job] = [self._keeper, PageHost(config), *publishers(config)]
        self._jobs += [
            Notifier(config, each, clock, simulated=False, store_alert=self._store_alert) for each in config.notify
        ]
        if self._mailbox:
            self._jobs.append(self._mailbox)
        if config.archive.has_far_end:
            self._jobs.append(Transfer(config, shelf, clock))
        if config.alerts.heartbeat_url:
            from daemon.alerting.heartbeat import Heartbeat

            self._jobs.append(Heartbeat(config.alerts, self._is_working, clock))

    def run(self, stop: threading.Event) -> None:
        config, name = self._config, self._config.station.name
        signals = Signals(config)
        with ExitStack() as stack:
            store = stack.enter_context(own_store(config.station.data_dir, name, simulated=False))
            stack.enter_context(in_background(self._jobs, store.path, name, _LINGER_S))
            devices = open_devices(config, signals, self._keeper.put, self._mailbox)
            self._station = station = stack.enter_context(closing(Station(config, signals, devices, store)))
            first_slot = f"; the first slot is {iso_time(station.scheduler.next_slot_s)}" if config.source else ""
            logger.info("station %s is running, with its data in %s%s", name, store.path.parent, first_slot)
            self._manager.ready()
            while not stop.is_set():
                station.step()
                # Also while the store is full: a restart would lose the records that wait in memory.
                if station.data_flows:
                    self._manager.feed_watchdog()
                self._manager.show(self._status(station))
                devices.clock.sleep(_STEP_S)
            self._manager.stopping()
        logger.info("stopped")

    def _status(self, station: Station) -> str:
        flow = "measuring" if station.data_flows else "no data from any sensor"
        return flow + (f"; next slot {iso_time(station.scheduler.next_slot_s)}" if station.scheduler.has_slots else "")

    def _store_alert(self) -> Alert | None:
        return self._station.alerts.get("store", "station") if self._station else None

    def _is_working(self) -> bool:
        return self._station is not None and self._station.data_flows and self._store_alert() is None
