"""The station: one loop that moves data from the devices through the services into the store.

Nothing in the loop waits for hardware, a network or a model; those have threads and processes of their own. So
the loop needs no locks, and runs just the same on a simulated clock.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

from acquisition.audio.card import AudioBlock, SoundCard
from acquisition.clock import Clock
from acquisition.ports.port import Port, Switch
from daemon.config.schema import Config
from daemon.measuring.activity import ActivityLog
from daemon.measuring.calibration.calibrator import CalibratorWatch
from daemon.measuring.clock.trusted_time import TrustedTime
from daemon.measuring.clock.wrong_times import WrongTimes
from daemon.measuring.link.audibility import SourceAudibility
from daemon.measuring.link.endpoints import Endpoint, ReceiverEndpoint, SourceEndpoint
from daemon.measuring.link.messages import Transport
from daemon.measuring.noise.levels import LevelService
from daemon.measuring.noise.limits import LevelLimits
from daemon.measuring.passive.service import PassiveService
from daemon.measuring.recorders import ClipRecorder, RawWeather, RecordedPort
from daemon.measuring.shot.checks import Checks
from daemon.measuring.shot.interlock import Interlock
from daemon.measuring.shot.results import Results
from daemon.measuring.shot.scheduler import Scheduler
from daemon.measuring.shot.sequence import Rig
from daemon.measuring.shot.signals import Signals
from daemon.measuring.weather.service import WeatherService
from daemon.measuring.weather.upper_air import AscentSource
from daemon.modelling.learning.service import LearningService
from daemon.modelling.prediction.residuals import ResidualWatch
from daemon.modelling.prediction.service import PredictionService
from daemon.records import Excess, Profile, ShotWeather
from daemon.runtime.alerts import Alerts
from daemon.runtime.stopwatch import Stopwatch
from daemon.runtime.supervised import Supervised
from daemon.runtime.workers import Worker
from daemon.station.audio_watch import AudioWatch
from daemon.station.health import HealthService
from daemon.storage.archive.items import Item
from daemon.storage.store.committer import Committer
from daemon.storage.store.store import Store

S = TypeVar("S")

_AUDIO_FLOWS_WITHIN_S = 3.0


@dataclass(frozen=True)
class Devices:
    """`ports` is keyed by the instruments' names. `archive` takes an item without waiting."""

    clock: Clock
    card: SoundCard
    ports: Mapping[str, Port]
    switch: Switch | None
    worker: Worker
    archive: Callable[[Item], None]
    free_bytes: Callable[[], int]
    ascents: AscentSource | None = None
    mailbox: Transport | None = None
    expects_audio: Callable[[], bool] = lambda: True  # A simulation may skip it.


class Station:
    """It takes the devices over, and `close` closes them. `data_flows` may be read from any thread."""

    def __init__(self, config: Config, signals: Signals, devices: Devices, store: Store) -> None:
        self._config, self._devices, self._store, clock = config, devices, store, devices.clock
        self.alerts = alerts = Alerts(store, clock)
        self.data_flows = False
        self.time = time = TrustedTime(clock, store, battery_clock=config.station.battery_clock)
        self._forget_unconfigured()
        self._since_audio = Stopwatch(clock, _AUDIO_FLOWS_WITHIN_S)
        self._committer = Committer(store, config.station.name, alerts, clock)
        self._audio = AudioWatch(alerts, clock, devices.expects_audio)
        self._calibrators = calibrators = CalibratorWatch(config, store, alerts, clock)
        role = config.link.role if config.link else None
        self._interlock = Interlock(
            store, clock, alerts, calibrators, self._is_held, time if role == "source" else None
        )
        self._raw_weather = RawWeather(config, devices.archive)
        activity = ActivityLog(SourceAudibility(config, store, time).during if role == "receiver" else None)
        checks, ports = Checks(config, store, alerts), self._recorded_ports()

        supervise = self._supervise
        self._wrong_times = supervise("wrong times", lambda: WrongTimes(config, store, alerts, clock, self._recall))
        self._levels = supervise(
            "levels", lambda: LevelService(config, store, activity, calibrators, checks.microphone_failed)
        )
        self._clips = supervise("clips", lambda: ClipRecorder(config, activity, devices.archive))
        self._weather = supervise(
            "weather", lambda: WeatherService(config, ports, devices.ascents, store, alerts, clock)
        )
        self._health = supervise(
            "health", lambda: HealthService(config, store, alerts, clock, devices.free_bytes, time)
        )
        self._predictions = supervise("predictions", lambda: PredictionService(config, devices.worker, store, alerts))
        self._learning = supervise("learning", lambda: LearningService(config, devices.worker, store, alerts, clock))
        self._limits = supervise("level limits", lambda: LevelLimits(config, store, alerts))
        self._residuals = supervise("residuals", lambda: ResidualWatch(config, store, alerts))
        results = Results(config, store, alerts, self._predict, devices.archive)
        self._passive = config.passive and supervise(
            "passive", lambda: PassiveService(config, store, self._weather, self._predict, alerts, clock)
        )
        self._link = supervise("link", lambda: self._link_end(results)) if config.link and devices.mailbox else None
        rig = Rig(
            config,
            signals,
            devices.card,
            devices.switch,
            store,
            checks,
            activity,
            self._weather,
            results,
            devices.archive,
            clock,
            time,
        )
        self._shots = Supervised(
            "shots",
            lambda: Scheduler(rig, clock, alerts, self._interlock),
            alerts,
            clock,
            abandon=lambda scheduler: scheduler.abort("an internal error"),
        )

    @property
    def scheduler(self) -> Scheduler:
        return self._shots.service

    @property
    def running_scheduler(self) -> Scheduler | None:
        """None if it could not be started."""
        return self._shots.current

    def expired_before_s(self, days: float) -> float | None:
        """For deleting by age, from any thread: see `WrongTimes`."""
        wrong_times = self._wrong_times.current
        return wrong_times.expired_before_s(days) if wrong_times and not self._wrong_times.failed else None

    def step(self) -> None:
        """Call it every tenth of a second, and at least twice a second during a shot."""
        now_s, blocks = self._devices.clock.now_s(), self._devices.card.read()
        self._wrong_times.run(lambda wrong_times: wrong_times.step(self.time.read()))
        self._audio.step(self._devices.card.fault, blocks)
        self._calibrators.step()
        self._listen(blocks, now_s)
        self._weather.run(WeatherService.step)
        self._raw_weather.step(now_s)
        if self._link:
            self._link.run(lambda end: end.step())
        self._shots.run(lambda scheduler: scheduler.step(blocks))
        if self._passive:
            self._passive.run(PassiveService.step)
        self._predictions.run(PredictionService.step)
        self._learning.run(LearningService.step)
        self._limits.run(LevelLimits.step)
        self._residuals.run(ResidualWatch.step)
        scheduler, link = self._shots.current, self._link.current if self._link else None
        next_slot_s = scheduler.next_slot_s if scheduler and scheduler.has_slots else None
        self._health.run(lambda health: health.step(next_slot_s, link.awaited_shots if link else 0))
        self._committer.step()
        self.time.save()
        weather_flows = self._weather.current is not None and self._weather.current.is_flowing
        self.data_flows = self._since_audio.elapsed_s < _AUDIO_FLOWS_WITHIN_S or weather_flows

    def close(self) -> None:
        # Last to first, and each runs even if an earlier one raised: silence comes before everything else.
        with ExitStack() as steps:
            steps.callback(self._committer.flush)
            steps.callback(self._predictions.run, PredictionService.step)
            steps.callback(self._devices.worker.close)
            for device in filter(None, [*self._devices.ports.values(), self._devices.ascents]):
                steps.callback(device.close)
            steps.callback(self._raw_weather.flush)
            steps.callback(self._weather.run, WeatherService.flush)
            steps.callback(self._levels.run, LevelService.flush)
            steps.callback(self._devices.card.close)
            if scheduler := self._shots.current:
                steps.callback(scheduler.abort, "the station was stopped")

    def _is_held(self) -> bool:
        return self._link is not None and (self._link.current is None or self._link.current.held)

    def _recall(self) -> None:
        """Records have left the store, so whatever remembers them starts again."""
        self._interlock.recall_slots()
        self._levels.run(LevelService.flush)
        self._committer.step()
        for service in filter(None, [self._levels, self._link, self._learning, self._residuals]):
            service.renew()

    def _listen(self, blocks: Sequence[AudioBlock], now_s: float) -> None:
        self._levels.run(lambda levels: levels.step(blocks, now_s))
        self._clips.run(lambda clips: clips.step(blocks))
        if blocks and not self._levels.failed:
            self._since_audio.reset()

    def _predict(self, measurements: Sequence[Excess], weather: ShotWeather, profile: Profile | None) -> None:
        self._predictions.run(lambda predictions: predictions.submit(measurements, weather, profile))

    def _supervise(self, name: str, make: Callable[[], S]) -> Supervised[S]:
        return Supervised(name, make, self.alerts, self._devices.clock)

    def _recorded_ports(self) -> Mapping[str, Port]:
        ports = dict(self._devices.ports)
        for each in self._config.weather.instruments:
            if self._config.archive.raw_weather and not each.file:
                ports[each.name] = RecordedPort(ports[each.name], each.name, self._raw_weather)
        return ports

    def _link_end(self, results: Results) -> Endpoint:
        assert self._devices.mailbox
        common = self._config, self._devices.mailbox, self._store, self.alerts, self._devices.clock
        if self._config.loudspeaker:
            return SourceEndpoint(*common, self.time)
        return ReceiverEndpoint(*common, results.complete_stored, self._wants_silence, self.time)

    def _wants_silence(self) -> bool:
        return self._interlock.operators_reason() is not None

    def _forget_unconfigured(self) -> None:
        config, keep_only = self._config, self.alerts.keep_only
        names = [each.name for each in config.destinations] + [each.name for each in config.notify]
        keep_only(["delivery", "backlog"], names + (["heartbeat"] if config.alerts.heartbeat_url else []))
        kinds = [f"{each.name}: {kind}" for each in config.destinations for kind in each.kinds]
        keep_only(["rejected"], kinds + [f"{each.name}: messages" for each in config.notify])
        keep_only(["peer", "link_message", "link_config", "link_record"], [config.link.peer] if config.link else [])
        if not config.link:
            self.time.forget_peer()
        if not config.archive.has_far_end:
            keep_only(["archive"], ["writing", "budget", "queue", "item", "deleting"])
