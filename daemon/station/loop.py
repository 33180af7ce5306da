"""The station: one loop that moves data from the devices through the services into the store.

Nothing in the loop waits for hardware, a network or a model; those have threads and processes of their own. So
the loop needs no locks, and runs just the same on a simulated clock.
"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from daemon.config.schema import Config
from daemon.measuring.clock.wrong_times import WrongTimes
from daemon.measuring.noise.levels import LevelService
from daemon.measuring.shot.scheduler import Scheduler
from daemon.measuring.shot.signals import Signals
from daemon.measuring.weather.service import WeatherService
from daemon.runtime.stopwatch import Stopwatch
from daemon.runtime.supervised import Supervised
from daemon.station.devices import Devices
from daemon.station.parts import Parts
from daemon.station.services import SERVICES, Entry
from daemon.storage.store.store import Store

_AUDIO_FLOWS_WITHIN_S = 3.0


class Station:
    """The station owns the devices, and `close` closes them. `data_flows` may be read from any thread."""

    def __init__(self, config: Config, signals: Signals, devices: Devices, store: Store) -> None:
        self._parts = parts = Parts(config, signals, devices, store)
        self.alerts, self.time = parts.alerts, parts.time
        self.data_flows = False
        self._since_audio = Stopwatch(parts.clock, _AUDIO_FLOWS_WITHIN_S)
        self._entries = [entry for entry in SERVICES if entry.wanted(parts)]
        self._clear_unconfigured_alerts()
        for entry in self._entries:
            make = partial(entry.make, parts)
            parts.running[entry.service] = Supervised(entry.service.name, make, self.alerts, parts.clock, entry.abandon)

    @property
    def scheduler(self) -> Scheduler:
        return self._parts.supervisor(Scheduler).service

    @property
    def running_scheduler(self) -> Scheduler | None:
        """None if the scheduler could not be started."""
        return self._parts.supervisor(Scheduler).current

    def expired_before_s(self, days: float) -> float | None:
        """Data from before this time is at least `days` old. None if the clock is not trusted. Thread-safe."""
        wrong_times = self._parts.supervisor(WrongTimes)
        return wrong_times.current.expired_before_s(days) if wrong_times.current and not wrong_times.failed else None

    def step(self) -> None:
        """Call it every tenth of a second, and at least twice a second during a shot."""
        parts = self._parts
        parts.now_s, parts.blocks = parts.clock.now_s(), parts.devices.card.read()
        for entry in self._entries:
            self._run(entry, entry.step, parts)
        self.time.save()
        self._note_data_flow()
        parts.blocks = ()

    def close(self) -> None:
        devices = self._parts.devices
        # The callbacks run from last to first, each even if another raised. The loudspeaker is silenced first.
        with ExitStack() as steps:
            for entry in reversed(self._entries):
                steps.callback(self._run, entry, entry.stop)
            for device in filter(None, [devices.worker, *devices.ports.values(), devices.ascents, devices.card]):
                steps.callback(device.close)
            if scheduler := self.running_scheduler:
                steps.callback(scheduler.abort, "the station was stopped")

    def _run(self, entry: Entry[Any], action: Callable[..., object], *arguments: Parts) -> None:
        supervisor = self._parts.supervisor(entry.service)
        if entry.essential:
            action(supervisor.service, *arguments)
        else:
            supervisor.run(lambda service: action(service, *arguments))

    def _note_data_flow(self) -> None:
        if self._parts.blocks and not self._parts.supervisor(LevelService).failed:
            self._since_audio.reset()
        weather = self._parts.supervisor(WeatherService).current
        self.data_flows = self._since_audio.elapsed_s < _AUDIO_FLOWS_WITHIN_S or bool(weather and weather.is_flowing)

    def _clear_unconfigured_alerts(self) -> None:
        """A service or a job that no longer runs cannot clear its own alerts."""
        config, keep_only = self._parts.config, self.alerts.keep_only
        declared, in_use = (
            {alert.name for entry in entries for alert in entry.service.alert_types}
            for entries in (SERVICES, self._entries)
        )
        keep_only(declared - in_use, [])
        names = [each.name for each in config.destinations] + [each.name for each in config.notify]
        keep_only(["delivery", "backlog"], names + (["heartbeat"] if config.alerts.heartbeat_url else []))
        kinds = [f"{each.name}: {kind}" for each in config.destinations for kind in each.kinds]
        keep_only(["rejected"], kinds + [f"{each.name}: messages" for each in config.notify])
        if not config.archive.has_far_end:
            keep_only(["archive"], ["writing", "budget", "queue", "item", "deleting"])
