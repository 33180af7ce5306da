"""The station's services, in the order in which the loop runs them."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, Generic

from daemon.measuring.calibration.calibrator import CalibratorWatch
from daemon.measuring.clock.wrong_times import WrongTimes
from daemon.measuring.link.endpoints import ReceiverEndpoint, SourceEndpoint
from daemon.measuring.noise.levels import LevelService
from daemon.measuring.noise.limits import LevelLimits
from daemon.measuring.passive.service import PassiveService
from daemon.measuring.recorders import ClipRecorder, RawWeather
from daemon.measuring.shot.scheduler import Scheduler
from daemon.measuring.weather.service import WeatherService
from daemon.modelling.learning.service import LearningService
from daemon.modelling.prediction.residuals import ResidualWatch
from daemon.modelling.prediction.service import PredictionService
from daemon.station.audio_watch import AudioWatch
from daemon.station.config_recorder import ConfigRecorder
from daemon.station.health import HealthService
from daemon.station.parts import Parts, S
from daemon.storage.store.committer import Committer


@dataclass(frozen=True)
class Entry(Generic[S]):
    """How to make a service and how to run it. By default it always runs, and its `step` takes no arguments."""

    service: type[S]
    make: Callable[[Parts], S]
    step: Callable[[S, Parts], object] = lambda service, _: methodcaller("step")(service)
    wanted: Callable[[Parts], object] = lambda _: True
    stop: Callable[[S], object] = lambda _: None  # when the station stops, after its devices have been closed
    abandon: Callable[[S], object] = lambda _: None  # after the service has raised an exception
    # The loudspeaker's safety or the store depends on it. Its exceptions end the daemon, and systemd restarts that.
    essential: bool = False


SERVICES: list[Entry[Any]] = [
    Entry(
        WrongTimes,
        lambda p: WrongTimes(p.config, p.store, p.alerts, p.clock, p.forget_moved_records),
        step=lambda wrong_times, p: wrong_times.step(p.time.read()),
    ),
    Entry(
        ConfigRecorder,
        lambda p: ConfigRecorder(p.config, p.store, p.time, p.started_uptime_s),
        stop=ConfigRecorder.step,  # The station may be stopped before its first step.
    ),
    Entry(
        AudioWatch,
        lambda p: AudioWatch(p.alerts, p.clock, p.devices.expects_audio),
        step=lambda watch, p: watch.step(p.devices.card.fault, p.blocks),
        essential=True,
    ),
    Entry(CalibratorWatch, lambda p: p.calibrators, essential=True),
    Entry(
        LevelService,
        lambda p: LevelService(p.config, p.store, p.activity, p.calibrators, p.checks.microphone_failed),
        step=lambda levels, p: levels.step(p.blocks, p.now_s),
        stop=LevelService.flush,
    ),
    Entry(
        ClipRecorder,
        lambda p: ClipRecorder(p.config, p.activity, p.devices.archive),
        step=lambda clips, p: clips.step(p.blocks),
    ),
    Entry(
        WeatherService,
        lambda p: WeatherService(p.config, p.ports, p.devices.ascents, p.store, p.alerts, p.clock),
        stop=WeatherService.flush,
    ),
    Entry(RawWeather, lambda p: p.raw_weather, step=lambda raw, p: raw.step(p.now_s), stop=RawWeather.flush),
    Entry(
        SourceEndpoint,
        Parts.make_source_endpoint,
        wanted=lambda p: p.config.link and p.devices.mailbox and p.config.loudspeaker,
    ),
    Entry(
        ReceiverEndpoint,
        Parts.make_receiver_endpoint,
        wanted=lambda p: p.config.link and p.devices.mailbox and not p.config.loudspeaker,
    ),
    Entry(
        Scheduler,
        Parts.make_scheduler,
        step=lambda scheduler, p: scheduler.step(p.blocks),
        abandon=lambda scheduler: scheduler.abort("an internal error"),
    ),
    Entry(
        PassiveService,
        lambda p: PassiveService(
            p.config, p.store, p.supervisor(WeatherService), p.predict, p.alerts, p.clock, p.checks.sensitivities
        ),
        wanted=lambda p: p.config.passive,
    ),
    Entry(
        PredictionService,
        lambda p: PredictionService(p.config, p.devices.worker, p.store, p.alerts),
        stop=PredictionService.step,  # It stores which predictions were cut off.
    ),
    Entry(LearningService, lambda p: LearningService(p.config, p.devices.worker, p.store, p.alerts, p.clock)),
    Entry(LevelLimits, lambda p: LevelLimits(p.config, p.store, p.alerts)),
    Entry(ResidualWatch, lambda p: ResidualWatch(p.config, p.store, p.alerts)),
    # A new service goes here, unless another one needs its results within the same step.
    Entry(
        HealthService,
        lambda p: HealthService(p.config, p.store, p.alerts, p.clock, p.devices.free_bytes, p.time),
        step=lambda health, p: health.step(p.next_slot_s, p.awaited_shots),
    ),
    Entry(Committer, lambda p: p.committer, stop=Committer.flush, essential=True),
]
