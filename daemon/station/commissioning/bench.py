"""The hardware that a visit works with, real or simulated."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from acquisition.audio.card import SoundCard
from acquisition.audio.devices import AudioDevice, choose_device, list_devices
from acquisition.audio.portaudio import PortAudioCard
from acquisition.clock import Clock, SystemClock
from acquisition.clock_state import ChronyWatch
from acquisition.ports.port import Port, Switch
from acquisition.ports.serial_port import describe_ports
from daemon.config.schema import Config
from daemon.config.weather import InstrumentConfig
from daemon.measuring.shot.signals import Signals
from daemon.station.hardware import card_settings, free_bytes, open_devices, open_port, open_switch
from daemon.station.loop import Station
from daemon.storage.archive.index import ArchiveIndex
from daemon.storage.archive.writer import ArchiveWriter
from daemon.storage.jobs import InlineJob
from daemon.storage.store.folder import MUTE_FILE
from daemon.storage.store.store import Store

_STEP_S = 0.1
_MOST_CHANNELS = 64


class OpenCard(NamedTuple):
    card: SoundCard
    switch: Switch | None


class Bench(Protocol):
    clock: Clock

    def cards(self, config: Config) -> list[AudioDevice]: ...

    def ports(self) -> list[tuple[str, str]]:
        """The path and the description of each serial port."""
        ...

    def open_port(self, config: Config, instrument: InstrumentConfig) -> Port: ...

    def open_card(self, config: Config, peak_limits: Mapping[int, float]) -> OpenCard:
        """Open the card with all its inputs. Only the outputs in `peak_limits` can play."""
        ...

    def expect_calibrator(self, microphone: str | None) -> None:
        """The operator was asked to put the calibrator on this microphone, or with None, to take it off."""
        ...

    def running(self, config: Config, store: Store) -> AbstractContextManager[Callable[[], Station]]:
        """Run the station. Each call of the function lets a moment pass, makes one step, and returns the station."""
        ...


class RealBench:
    def __init__(self, config: Config) -> None:
        self.clock: Clock = SystemClock(ChronyWatch(config.station.chrony_port))

    def cards(self, config: Config) -> list[AudioDevice]:
        return list_devices()

    def ports(self) -> list[tuple[str, str]]:
        return describe_ports()

    def open_port(self, config: Config, instrument: InstrumentConfig) -> Port:
        return open_port(instrument)

    def open_card(self, config: Config, peak_limits: Mapping[int, float]) -> OpenCard:
        settings = card_settings(config)
        device = choose_device(list_devices(), settings)
        inputs = settings.inputs if device.converts_channels else min(device.inputs, _MOST_CHANNELS)
        settings = replace(settings, inputs=inputs, outputs=max(settings.outputs, max(peak_limits, default=-1) + 1))
        return OpenCard(PortAudioCard(settings, peak_limits, config.station.data_dir / MUTE_FILE), open_switch(config))

    def expect_calibrator(self, microphone: str | None) -> None:
        pass

    @contextmanager
    def running(self, config: Config, store: Store) -> Iterator[Callable[[], Station]]:
        """Nothing is published. The records wait in the store for the daemon."""
        folder, signals = config.station.data_dir, Signals(config)
        writer = ArchiveWriter(config, ArchiveIndex(folder), partial(free_bytes, folder), self.clock, lambda _: None)
        with closing(Station(config, signals, open_devices(config, signals, writer.put, None), store)) as station:

            def step() -> Station:
                self.clock.sleep(_STEP_S)
                station.step()
                return station

            yield step
        InlineJob(writer, store, station.alerts, self.clock).step(at_once=True)
