"""What the services share, and the wiring of those that need each other."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from acquisition.audio.card import AudioBlock
from acquisition.clock import uptime
from acquisition.ports.port import Port
from daemon.config.schema import Config
from daemon.measuring.activity import ActivityLog
from daemon.measuring.calibration.calibrator import CalibratorWatch
from daemon.measuring.clock.trusted_time import TrustedTime
from daemon.measuring.link.audibility import SourceAudibility
from daemon.measuring.link.endpoints import Endpoint, ReceiverEndpoint, SourceEndpoint
from daemon.measuring.noise.levels import LevelService
from daemon.measuring.recorders import RawWeather, RecordedPort
from daemon.measuring.shot.checks import Checks
from daemon.measuring.shot.interlock import Interlock
from daemon.measuring.shot.results import Results
from daemon.measuring.shot.scheduler import Scheduler
from daemon.measuring.shot.sequence import Rig
from daemon.measuring.shot.signals import Signals
from daemon.measuring.weather.service import WeatherService
from daemon.modelling.prediction.service import PredictionService
from daemon.records import Excess, Profile, ShotWeather
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import Service
from daemon.runtime.supervised import Supervised
from daemon.station.devices import Devices
from daemon.storage.store.committer import Committer
from daemon.storage.store.store import Store

S = TypeVar("S", bound=Service)


class Parts:
    """The shared objects. They live as long as the station, even when a service is restarted.

    Services get only the objects that they need; the registry (`SERVICES`) sees them all.
    """

    def __init__(self, config: Config, signals: Signals, devices: Devices, store: Store) -> None:
        self.config, self.signals, self.devices, self.store = config, signals, devices, store
        self.clock = clock = devices.clock
        self.started_uptime_s = uptime(clock).elapsed_s
        self.alerts = alerts = Alerts(store, clock)
        self.time = time = TrustedTime(clock, store, battery_clock=config.station.battery_clock)
        if not config.link:
            time.forget_peer()
        role = config.link.role if config.link else None
        self.committer = Committer(store, config.station.name, alerts, clock)
        self.calibrators = CalibratorWatch(config, store, alerts, clock)
        linked_time = time if role == "source" else None
        has_example_powers = bool(config.loudspeaker and config.loudspeaker.powers_are_examples)
        self.interlock = Interlock(
            store, clock, alerts, self.calibrators, self._link_asks_for_silence, linked_time, has_example_powers
        )
        self.activity = ActivityLog(SourceAudibility(config, store, time).during if role == "receiver" else None)
        self.checks = Checks(config, store, alerts, self.calibrators.sensitivities)
        self.results = Results(config, store, alerts, self.predict, devices.archive)
        self.raw_weather = RawWeather(config, devices.archive)
        self.ports = self._recorded_ports()
        self.running: dict[type[Service], Supervised[Any]] = {}
        # The time at which the current step began, and the audio that came since the step before.
        self.now_s = clock.now_s()
        self.blocks: Sequence[AudioBlock] = ()

    def supervisor(self, service: type[S]) -> Supervised[S]:
        return self.running[service]

    @property
    def link(self) -> Supervised[Endpoint] | None:
        return self.running.get(SourceEndpoint) or self.running.get(ReceiverEndpoint)

    @property
    def next_slot_s(self) -> float | None:
        scheduler = self.supervisor(Scheduler).current
        return scheduler.next_slot_s if scheduler and scheduler.has_slots else None

    @property
    def awaited_shots(self) -> int:
        return self.link.current.awaited_shots if self.link and self.link.current else 0

    def make_scheduler(self) -> Scheduler:
        devices = self.devices
        rig = Rig(
            self.config,
            self.signals,
            devices.card,
            devices.switch,
            self.store,
            self.checks,
            self.activity,
            self.supervisor(WeatherService),
            self.results,
            devices.archive,
            self.clock,
            self.time,
        )
        return Scheduler(rig, self.clock, self.alerts, self.interlock)

    def make_source_endpoint(self) -> SourceEndpoint:
        assert self.devices.mailbox
        return SourceEndpoint(self.config, self.devices.mailbox, self.store, self.alerts, self.clock, self.time)

    def make_receiver_endpoint(self) -> ReceiverEndpoint:
        assert self.devices.mailbox
        return ReceiverEndpoint(
            self.config,
            self.devices.mailbox,
            self.store,
            self.alerts,
            self.clock,
            self.results.complete_stored,
            lambda: self.interlock.operators_reason() is not None,
            self.time,
        )

    def predict(self, measurements: Sequence[Excess], weather: ShotWeather, profile: Profile | None) -> None:
        self.supervisor(PredictionService).run(lambda service: service.submit(measurements, weather, profile))

    def forget_moved_records(self) -> None:
        """Restart each service that remembers records, after records with a wrong time were moved out of the store."""
        self.interlock.recall_slots()
        self.supervisor(LevelService).run(LevelService.flush)
        self.committer.step()
        for service, supervisor in self.running.items():
            if service.remembers_records:
                supervisor.renew()

    def _link_asks_for_silence(self) -> bool:
        """Also true if the endpoint could not be started, because it then cannot receive a request for silence."""
        return self.link is not None and (self.link.current is None or self.link.current.held)

    def _recorded_ports(self) -> Mapping[str, Port]:
        ports = dict(self.devices.ports)
        for each in self.config.weather.instruments:
            if self.config.archive.raw_weather and not each.file:
                ports[each.name] = RecordedPort(ports[each.name], each.name, self.raw_weather)
        return ports
