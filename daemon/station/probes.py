"""Tests each part that a config names, without making a sound or storing anything."""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from acquisition.audio.devices import CardSettings, list_devices, naming_doubt, probe
from acquisition.audio.portaudio import PortAudioCard
from acquisition.clock import Clock, SystemClock
from acquisition.clock_state import chrony_state, kernel_state
from acquisition.errors import AcquisitionError
from acquisition.instruments.decoder import Decoder
from acquisition.instruments.sample import AirQuantity
from acquisition.ports.port import Port
from acquisition.text import printable
from daemon.config.alerts import NotifyConfig
from daemon.config.destinations import InfluxConfig, MqttConfig
from daemon.config.schema import Config
from daemon.config.weather import InstrumentConfig
from daemon.errors import StationError
from daemon.measuring.weather.air_watch import describe_lack, needed_from_instruments, never_measured
from daemon.outputs.alerting.channel import Channel
from daemon.outputs.alerting.episodes import Message
from daemon.outputs.alerting.heartbeat import Heartbeat
from daemon.outputs.page.host import PageHost
from daemon.outputs.publish.registry import make_destination
from daemon.records.text import iso_time
from daemon.redaction import redacted
from daemon.runtime.broker import Broker, topic
from daemon.runtime.outage import DeliveryError
from daemon.runtime.stopwatch import Stopwatch
from daemon.station.hardware import card_settings, open_port, open_switch
from daemon.station.tone_notes import tone_notes
from daemon.storage.archive.remote_copy import remote_archive
from daemon.storage.store.folder import check_store, is_in_use

_LISTEN_S = 12.0
_LONGEST_OPENING_S = 30.0
_TEST_TEXT = "This is a test. The station's alerts will come this way."


@dataclass(frozen=True)
class Finding:
    part: str
    status: Literal["ok", "note", "failed"]
    detail: str


def describe(config: Config) -> Iterator[Finding]:
    """Summarise the config, and note the checks that it does not enable."""
    yield Finding("config", "ok", f"station {config.station.name}, {len(config.microphones)} microphone(s)")
    if config.charge_injection is None:
        yield Finding("checks", "note", "no [charge_injection], so the microphones are not checked")
    if config.weather.instruments and config.station.latitude_deg is None:
        yield Finding("weather", "note", "no latitude and longitude, so there are no stability classes")
    if lacking := never_measured(config):
        yield Finding("predictions", "note", describe_lack(lacking))
    if config.passive:
        bands = f"{len(config.passive.spectrum.frequencies_hz)} {config.passive.bands} bands"
        yield Finding("passive", "ok", f"{bands} over {config.weather.period_s} s, every {config.window_interval_s} s")
        if not config.passive.background_db and not all(each.background_db for each in config.receivers):
            yield Finding("passive", "note", "no background_db, so a source that never pauses gives only bounds")
        if not config.weather.instruments:
            yield Finding("passive", "note", "no weather instruments, so wind noise and rain are not excluded")
    if config.loudspeaker and config.source and config.power:
        detail = (
            f"{len(config.source.tones)} tones every {config.shot.interval_s} s, lasting {config.timeline.end_s:.0f} s "
            f"with the checks, at steps up to {config.power.highest_step_db:g} dB"
        )
        yield Finding("shots", "ok", detail)
        if config.source.powers_are_examples:
            yield Finding(
                "sound powers", "note", "they are only examples, so no shot is played until they are measured"
            )
        elif config.monitor and not config.monitor_reflection:
            detail = "they were not measured at this monitor, so results are less certain; see `farfield commission`"
            yield Finding("sound powers", "ok", detail)
        if config.monitor is None:
            yield Finding("checks", "note", "no monitor microphone, so the source is not checked")
        if not config.weather.instruments:
            yield Finding("weather", "note", "no instruments, so every shot uses the lowest step")
    yield from (Finding("tones", "note", each) for each in tone_notes(config))


def probe_all(config: Config) -> Iterator[Finding]:
    if config.loudspeaker and config.loudspeaker.powers_are_examples:
        yield Finding("sound powers", "failed", "the station would play no shot; run `farfield commission`")
    yield _attempt("data folder", partial(_probe_folder, config.station.data_dir))
    yield _attempt("store", partial(check_store, config.station.data_dir))
    if is_in_use(config.station.data_dir):
        # A second reader would take bytes from the station.
        yield Finding("devices", "note", "not tried, because the station is running")
    else:
        yield from _card_findings(config)
        yield from _weather_findings(config)
        if config.charge_injection and config.charge_injection.switch_port:
            yield _attempt("injection switch", partial(_probe_switch, config))
    if upper_air := config.weather.upper_air:
        yield _attempt("upper air", partial(_probe_upper_air, upper_air.folder))
    if config.page.enabled:
        yield _attempt("page", partial(_probe_page, config))
    for section in config.destinations:
        yield _attempt(section.name, partial(_probe_destination, section, config.station.name))
    for notify in config.notify:
        yield _attempt(notify.name, partial(_probe_notify, notify))
    if config.archive.has_far_end:
        yield _attempt("far end", partial(_probe_remote_copy, config))
    yield _clock_finding(config)


def send_test_alerts(config: Config) -> Iterator[Finding]:
    for notify in config.notify:
        yield _attempt(notify.name, partial(_send_test_message, notify, config.station.name))
    for section in config.mqtt:
        yield _attempt(section.name, partial(_publish_test_alert, section, config.station.name))
    if config.alerts.heartbeat_url:
        yield _attempt("heartbeat", partial(_send_heartbeat, config))


def _attempt(part: str, action: Callable[[], str]) -> Finding:
    try:
        return Finding(part, "ok", action())
    except (AcquisitionError, DeliveryError, StationError) as error:
        return Finding(part, "failed", printable(redacted(str(error))))


def _probe_folder(data_dir: Path) -> str:
    nearest = next(folder for folder in (data_dir, *data_dir.parents) if os.path.lexists(folder))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise StationError(f"{nearest} is not a folder that this user can write to")
    return str(data_dir)


def _card_findings(config: Config) -> Iterator[Finding]:
    settings = card_settings(config)
    yield (finding := _attempt("sound card", partial(_probe_card, settings)))
    if finding.status != "ok":
        return
    device = probe(settings)
    if doubt := naming_doubt(settings.name, device, list_devices()):
        yield Finding("sound card", "note", doubt)
    if settings.outputs and device.converts_channels:
        detail = "it is a plug-in, which can be set to copy a signal to other outputs; name the card itself"
        yield Finding("sound card", "note", detail)


def _probe_card(settings: CardSettings) -> str:
    """Run the card as the station does. No output is given a peak limit, so none can play."""
    name, deadline_s = probe(settings).name, time.monotonic() + _LONGEST_OPENING_S
    with closing(PortAudioCard(settings, {})) as card:
        while not card.read():
            if fault := card.fault:
                raise AcquisitionError(fault)
            if time.monotonic() > deadline_s:
                raise AcquisitionError(f'"{name}" delivers no audio')
            time.sleep(0.1)
    return f'"{name}"'


def _weather_findings(config: Config) -> Iterator[Finding]:
    awaited = [each for each in needed_from_instruments(config) if each not in never_measured(config)]
    all_answered = True
    for instrument in config.weather.instruments:
        yield (finding := _attempt(f"weather {instrument.name}", partial(_probe_instrument, instrument, awaited)))
        all_answered &= finding.status == "ok"
    if awaited and all_answered:
        detail = f"{describe_lack(awaited)} An instrument that sends less often than every {_LISTEN_S:g} s may be fine."
        yield Finding("predictions", "note", detail)


def _probe_instrument(instrument: InstrumentConfig, awaited: list[AirQuantity]) -> str:
    return describe_reading(read_instrument(instrument, open_port(instrument), SystemClock(), awaited))


def describe_reading(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.1f}" for name, value in values.items() if name != "logged_at_s")


def read_instrument(
    instrument: InstrumentConfig, port: Port, clock: Clock, awaited: list[AirQuantity]
) -> dict[str, float]:
    """Read the instrument until it has sent the `awaited` quantities that it may give, or the time is up.

    Quantities that arrive are removed from `awaited`. The port is closed at the end.
    """
    decoder, values = Decoder(instrument.model, instrument.setup), dict[str, float]()
    received_bytes, listened = 0, Stopwatch(clock)
    with closing(port):
        while listened.elapsed_s < _LISTEN_S:
            clock.sleep(0.1)
            if port.fault:
                raise AcquisitionError(port.fault)
            for chunk in port.read():
                received_bytes += len(chunk.data)
                for sample in filter(None, decoder.feed(chunk)):
                    values |= {name: value for name, value in sample._asdict().items() if value is not None}
                    awaited[:] = [each for each in awaited if not sample.has(each)]
            if values and not set(awaited) & set(instrument.may_give):
                break
    if values:
        return values
    if received_bytes:
        cause = decoder.last_problem or "no line with weather"
        raise AcquisitionError(f"{received_bytes} bytes but no reading ({cause}); check the model and the baud rate")
    raise AcquisitionError(f"nothing arrived in {_LISTEN_S:g} s; check the cable, and whether it has to be polled")


def _probe_upper_air(folder: Path) -> str:
    if not folder.is_dir():
        raise StationError(f"{folder} is not a folder")
    return str(folder)


def _probe_switch(config: Config) -> str:
    switch = open_switch(config)
    assert switch
    switch.set(True)
    switch.set(False)
    return "closed and opened once"


def _probe_page(config: Config) -> str:
    with closing(PageHost(config)) as page:
        return "not tried, because the station is running" if is_in_use(config.station.data_dir) else page.listen()


def _probe_destination(section: InfluxConfig | MqttConfig, station: str) -> str:
    with closing(make_destination(section, station)) as destination:
        destination.probe()
    return "reached"


def _probe_notify(section: NotifyConfig) -> str:
    Channel(section, "")
    return "understood; `farfield test-alert` sends a message"


def _probe_remote_copy(config: Config) -> str:
    remote_archive(config).probe()
    return "reached"


def _clock_finding(config: Config) -> Finding:
    state = chrony_state(config.station.chrony_port) or kernel_state()
    if state.error_s is None and config.station.battery_clock:
        return Finding(
            "clock", "note", f"not synchronised, and trusted by station.battery_clock: {iso_time(time.time())}"
        )
    if state.error_s is None:
        detail = (
            f"not synchronised ({state.source}). Until it is, shots stay at the quiet ceiling, a link gives no "
            "results, and nothing is deleted by age. A station with a battery clock and no time source can set "
            "station.battery_clock = true"
        )
        return Finding("clock", "note", detail)
    return Finding("clock", "ok", f"within {1000 * state.error_s:.1f} ms ({state.source})")


def _send_test_message(section: NotifyConfig, station: str) -> str:
    Channel(section, station).send(Message(kind="test", title="TEST", body=_TEST_TEXT))
    return "sent"


def _publish_test_alert(section: MqttConfig, station: str) -> str:
    """Publish without retaining, and with a separate client id, so that a running station is not disturbed."""
    alert = {"time": iso_time(time.time()), "station": station, "alert": "test", "subject": "station"}
    broker, name = Broker(section), topic(section, station, "alerts", "test", "station")
    try:
        broker.open(client_id="")
        broker.publish([(name, json.dumps(alert | {"state": "raised", "message": _TEST_TEXT}))], retain=False)
    finally:
        broker.drop()
    return f"sent to {name}"


def _send_heartbeat(config: Config) -> str:
    with closing(Heartbeat(config.alerts, lambda: True, SystemClock())) as heartbeat:
        if problem := heartbeat.beat():
            raise DeliveryError(problem)
    return "fetched"
