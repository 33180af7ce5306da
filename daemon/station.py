"""The station: one loop that moves data from the devices through the services into the store.

Nothing in the loop waits for hardware, a network or a model; those have threads and processes of their own. So
the loop needs no locks, and runs just the same on a simulated clock.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

from acquisition.audio.card import SoundCard
from acquisition.clock import Clock
from acquisition.ports.port import Port, Switch
from daemon.config.schema import Config
from daemon.learning.service import LearningService
from daemon.records import Transmission
from daemon.services.activity import ActivityLog
from daemon.services.alerts import Alerts
from daemon.services.calibrator import CalibratorWatch
from daemon.services.committer import Committer
from daemon.services.levels import LevelService
from daemon.services.predictions import PredictionService
from daemon.services.workers import Worker
from daemon.shot.checks import Checks
from daemon.shot.interlock import Interlock
from daemon.shot.scheduler import Scheduler
from daemon.shot.sequence import Rig
from daemon.shot.signals import Signals
from daemon.store.store import Store
from daemon.weather.service import WeatherService
from daemon.weather.upper_air import AscentSource


@dataclass(frozen=True)
class Devices:
    """`ports` is keyed by the instruments' names."""

    clock: Clock
    card: SoundCard
    ports: Mapping[str, Port]
    switch: Switch | None
    worker: Worker
    ascents: AscentSource | None = None


class Station:
    """It takes the devices over, and `close` closes them."""

    def __init__(self, config: Config, signals: Signals, devices: Devices, store: Store) -> None:
        self._devices, clock = devices, devices.clock
        self._alerts = alerts = Alerts(store, clock)
        channels = [microphone.name for microphone in config.microphones]
        alerts.keep_only(["charge_injection"], channels if config.charge_injection else [])
        alerts.keep_only(["source", "source_tone"], [config.monitor.name] if config.monitor else [])
        alerts.keep_only(["delivery"], [each.name for each in config.destinations])
        alerts.keep_only(["rejected"], [f"{each.name}: {kind}" for each in config.destinations for kind in each.kinds])

        activity, checks = ActivityLog(), Checks(config, store, alerts)
        calibrators = CalibratorWatch(channels, alerts, clock.now_s())
        self._levels = LevelService(config, store, activity, calibrators, checks.microphone_failed)
        self._weather = WeatherService(config, devices.ports, devices.ascents, store, alerts, clock)
        self._predictions = PredictionService(config, devices.worker, store, alerts)
        self._learning = LearningService(config, devices.worker, store, alerts, clock)
        self._committer = Committer(store, alerts, clock)
        rig = Rig(
            config, signals, devices.card, devices.switch, store, checks, activity, self._weather, self._predictions
        )
        interlock = Interlock(store.path.parent, clock, alerts, store.newest_time_s(Transmission))
        self.scheduler = Scheduler(rig, clock, alerts, interlock)

    def step(self) -> None:
        """Call it every tenth of a second, and at least twice a second during a shot."""
        card = self._devices.card
        blocks = card.read()
        if fault := card.fault:
            self._alerts.set("audio", "card", f"No audio: {fault}. Check the sound card, its cable and its name.")
        elif blocks:
            self._alerts.clear("audio", "card")
        for block in blocks:
            self._levels.add(block)
        self._levels.step(self._devices.clock.now_s())
        self._weather.step()
        self.scheduler.step(blocks)
        self._predictions.step()
        self._learning.step()
        self._committer.step()

    def close(self) -> None:
        # Last to first, and each runs even if an earlier one raised: silence comes before everything else.
        with ExitStack() as steps:
            steps.callback(self._committer.flush)
            steps.callback(self._predictions.step)
            steps.callback(self._devices.worker.close)
            for device in filter(None, [*self._devices.ports.values(), self._devices.ascents]):
                steps.callback(device.close)
            steps.callback(self._weather.flush)
            steps.callback(self._levels.flush)
            steps.callback(self._devices.card.close)
            steps.callback(self.scheduler.abort, "the station was stopped")
