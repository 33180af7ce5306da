"""Simulated devices for whatever a config describes."""

import shutil
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from acquisition.simulated.atmosphere import Atmosphere, TrueWeather
from acquisition.simulated.card import SimulatedCard, SimulatedSwitch
from acquisition.simulated.clock import SimulatedClock, StampedCard, StampedPort, StationClock
from acquisition.simulated.faults import FaultKind, Faults
from acquisition.simulated.instruments import MountedInstrument, SimulatedPort
from acquisition.simulated.path import SimulatedPath
from acquisition.simulated.road import Emitter, SimulatedRoad
from acquisition.simulated.site import Loudspeaker, Microphone, Site
from daemon.archive.keeper import Keeper
from daemon.archive.shelf import Shelf
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.config.weather import InstrumentConfig
from daemon.link.letters import Arrived
from daemon.records import Transmission
from daemon.services.workers import SHORTEST_TIMEOUT_S, InlineWorker, ProcessWorker
from daemon.shot.signals import Signals
from daemon.simulation.truth import Truth
from daemon.station import Devices
from propagation.air import Air


class SimulatedMailbox:
    """Letters go nowhere until it has a `peer`."""

    def __init__(self) -> None:
        self.peer: SimulatedMailbox | None = None
        self.arrived: list[Arrived] = []

    def post(self, payload: bytes) -> None:
        if self.peer:
            self.peer.arrived.append(Arrived(payload, fresh=True))

    def take(self) -> list[Arrived]:
        taken, self.arrived = self.arrived, []
        return taken


class World:
    def __init__(
        self, config: Config, signals: Signals, clock: SimulatedClock, seed: int, faults: Faults, data_dir: Path
    ) -> None:
        self._config, self._true_clock, self._faults, self._data_dir = config, clock, faults, data_dir
        self.clock, self.shelf, self.mailbox = StationClock(clock, faults), Shelf(data_dir), SimulatedMailbox()
        self.keeper = Keeper(config, self.shelf, self._free_bytes, self.clock)
        # A fixed date, so that a continued run has the same sun across a change of daylight saving.
        offset = datetime(2026, 6, 1, tzinfo=ZoneInfo(config.station.time_zone)).utcoffset()
        self.atmosphere = atmosphere = Atmosphere(seed, offset.total_seconds() if offset else 0)
        site = _site(config)
        self.path = None
        if site.loudspeaker:
            self.path = SimulatedPath(site, site.loudspeaker, atmosphere, _absorption_db_per_m, seed)
        switched = bool(config.charge_injection and config.charge_injection.switch_port)
        switch = SimulatedSwitch(on=not switched)
        self.card = SimulatedCard(
            site,
            signals.peak_limits,
            path=self.path,
            atmosphere=atmosphere,
            switch=switch,
            faults=faults,
            clock=clock,
            seed=seed,
        )
        if config.passive and (path := config.path):
            emitter = Emitter(path.bearing_deg or 0, (path.line.from_m, path.line.to_m) if path.line else None)
            self.card.road = SimulatedRoad(site, emitter, atmosphere, _absorption_db_per_m, seed)
        ports = {
            each.name: StampedPort(SimulatedPort(_mounted(each), atmosphere, faults, clock, seed), self.clock)
            for each in config.weather.instruments
        }
        self.devices = Devices(
            self.clock,
            StampedCard(self.card, self.clock),
            ports,
            switch if switched else None,
            ProcessWorker(SHORTEST_TIMEOUT_S) if clock.paced else InlineWorker(),
            self.keeper.put,
            self._free_bytes,
            mailbox=self.mailbox,
        )

    def _free_bytes(self) -> int:
        is_full = FaultKind.DISK_FULL in self._faults.active(self._true_clock.now_s())
        return 0 if is_full else shutil.disk_usage(self._data_dir).free

    def truth(self, transmission: Transmission) -> Iterator[Truth]:
        if self.path is None or transmission.status != "sent" or transmission.tones_offset_s is None:
            return
        excess_db = self.path.true_excess_db(transmission.time_s + transmission.tones_offset_s)
        for microphone, row in zip(self._config.microphones, excess_db.tolist(), strict=True):
            if microphone.role == "receiver":
                for frequency_hz, value_db in zip(self.path.loudspeaker.frequencies_hz, row, strict=True):
                    yield Truth(
                        time_s=transmission.time_s,
                        channel=microphone.name,
                        frequency_hz=frequency_hz,
                        excess_db=value_db,
                    )

    def window_truth(self, start_s: float) -> Iterator[Truth]:
        """Of passive mode, and so less the loss at the reference."""
        config, road = self._config, self.card.road
        assert config.passive and config.reference and road
        spectrum, end_s = config.passive.spectrum, start_s + config.weather.period_s
        for frequency_hz in spectrum.frequencies_hz:
            excess_db = road.true_excess_db(start_s, end_s, *spectrum.edges_hz(frequency_hz))
            excess_db -= excess_db[config.microphones.index(config.reference)]
            for microphone, value_db in zip(config.microphones, excess_db.tolist(), strict=True):
                if microphone.role == "receiver":
                    yield Truth(time_s=start_s, channel=microphone.name, frequency_hz=frequency_hz, excess_db=value_db)


def _site(config: Config) -> Site:
    loudspeaker = None
    if (source := config.source) and config.path:
        power_db = [tone.sound_power_db + tone.directivity_db - source.drive_dbfs for tone in source.tones]
        loudspeaker = Loudspeaker(
            source.output - 1, config.path.bearing_deg or 0, config.path.distance_m, source.frequencies_hz, power_db
        )
    injection_output = config.charge_injection.output - 1 if config.charge_injection else None
    microphones = [_microphone(config, microphone) for microphone in config.microphones]
    return Site(config.audio.sample_rate_hz, microphones, loudspeaker, injection_output)


def _microphone(config: Config, microphone: MicrophoneConfig) -> Microphone:
    path = config.path.to(microphone) if config.path else None
    place = (path.straight_distance_m, path.receiver_height_m) if path else (1.0, 1.0)
    east_m, north_m = microphone.east_m, microphone.north_m
    tones_hz = config.source.frequencies_hz if config.source else SimulatedRoad.frequencies_hz()
    return Microphone(
        microphone.name,
        microphone.input - 1,
        microphone.full_scale_db,
        *place,
        place_m=None if east_m is None or north_m is None else (east_m, north_m),
        response_db=(-microphone.response.at_db(tones_hz)).tolist(),
    )


def _mounted(instrument: InstrumentConfig) -> MountedInstrument:
    """Sonics send once a second unless their rate is configured, which keeps a long simulation quick."""
    rate_hz = instrument.rate_hz or (0.1 if instrument.model in ("vaisala-wxt", "nmea") else 1)
    return MountedInstrument(instrument.name, instrument.model, instrument.height_m, rate_hz, instrument.setup)


def _absorption_db_per_m(weather: TrueWeather, frequency_hz: float) -> float:
    air = Air(weather.temperature_c, weather.relative_humidity_pct, weather.pressure_hpa)
    return air.absorption_db_per_m(frequency_hz)
