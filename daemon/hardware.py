"""The real devices that a config names."""

from acquisition.audio.devices import CardSettings
from acquisition.audio.portaudio import PortAudioCard
from acquisition.clock import SystemClock
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.ports.serial_port import ControlLine, SerialPort
from daemon.config.schema import Config
from daemon.config.site import InstrumentConfig
from daemon.services.workers import ProcessWorker
from daemon.shot.signals import Signals
from daemon.station import Devices


def card_settings(config: Config) -> CardSettings:
    outputs = [section.output for section in (config.source, config.charge_injection) if section]
    inputs = max(microphone.input for microphone in config.microphones)
    return CardSettings(config.audio.device, config.audio.sample_rate_hz, inputs, max(outputs, default=0))


def open_port(instrument: InstrumentConfig) -> SerialPort:
    return SerialPort(instrument.port, instrument.baud or INSTRUMENTS[instrument.model].factory_baud, SystemClock())


def open_switch(config: Config) -> ControlLine | None:
    injection = config.charge_injection
    return ControlLine(injection.switch_port, injection.switch_line) if injection and injection.switch_port else None


def open_devices(config: Config, signals: Signals) -> Devices:
    """A device that is absent is no error here: its driver keeps trying, and the station raises an alert."""
    return Devices(
        clock=SystemClock(),
        card=PortAudioCard(card_settings(config), signals.peak_limits),
        ports={instrument.name: open_port(instrument) for instrument in config.weather.instruments},
        switch=open_switch(config),
        worker=ProcessWorker(timeout_s=config.shot.interval_s / max(1, len(config.prediction.models))),
    )
