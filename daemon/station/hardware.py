"""The real devices that a config names."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from acquisition.audio.devices import CardSettings
from acquisition.audio.portaudio import PortAudioCard
from acquisition.clock import SystemClock
from acquisition.clock_state import ChronyWatch
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.ports.followed_file import FollowedFile
from acquisition.ports.port import Port
from acquisition.ports.serial_port import ControlLine, PortSettings, SerialPort
from acquisition.upper_air.folder import WatchedFolder
from daemon.config.schema import Config
from daemon.config.weather import InstrumentConfig, UpperAirConfig
from daemon.measuring.link.messages import Transport
from daemon.measuring.shot.signals import Signals
from daemon.measuring.weather.upper_air import upper_air_record
from daemon.runtime.workers import SHORTEST_TIMEOUT_S, ProcessWorker
from daemon.station.devices import Devices
from daemon.storage.archive.items import Item
from daemon.storage.store.folder import MUTE_FILE


def card_settings(config: Config) -> CardSettings:
    outputs = [section.output for section in (config.loudspeaker, config.charge_injection) if section]
    inputs = max(microphone.input for microphone in config.microphones)
    return CardSettings(config.audio.device, config.audio.sample_rate_hz, inputs, max(outputs, default=0))


def open_port(instrument: InstrumentConfig) -> Port:
    if instrument.file:
        return FollowedFile(instrument.file, SystemClock())
    assert instrument.port
    model = INSTRUMENTS[instrument.model]
    settings = PortSettings(instrument.port, instrument.baud or model.baud, model.greeting)
    if instrument.poll_interval_s and instrument.poll:
        settings = replace(settings, poll=instrument.poll, poll_interval_s=instrument.poll_interval_s)
    return SerialPort(settings, SystemClock())


def open_switch(config: Config) -> ControlLine | None:
    injection = config.charge_injection
    return ControlLine(injection.switch_port, injection.switch_line) if injection and injection.switch_port else None


def _watch_upper_air(settings: UpperAirConfig) -> WatchedFolder:
    return WatchedFolder(settings.folder, 3600 * settings.utc_offset_h, check=upper_air_record)


def free_bytes(data_dir: Path) -> int:
    return shutil.disk_usage(data_dir).free


def open_devices(
    config: Config, signals: Signals, archive: Callable[[Item], None], mailbox: Transport | None
) -> Devices:
    """A missing device is not an error here: its driver keeps trying, and the station raises an alert."""
    upper_air = config.weather.upper_air
    return Devices(
        clock=SystemClock(ChronyWatch(config.station.chrony_port)),
        archive=archive,
        free_bytes=partial(free_bytes, config.station.data_dir),
        mailbox=mailbox,
        card=PortAudioCard(card_settings(config), signals.peak_limits, config.station.data_dir / MUTE_FILE),
        ports={instrument.name: open_port(instrument) for instrument in config.weather.instruments},
        switch=open_switch(config),
        ascents=_watch_upper_air(upper_air) if upper_air else None,
        worker=ProcessWorker(timeout_s=max(config.shot.interval_s, SHORTEST_TIMEOUT_S)),
    )
