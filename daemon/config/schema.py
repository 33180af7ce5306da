"""The whole config, and the rules that span its sections."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from daemon.config.alerts import AlertsConfig, NotifyConfig
from daemon.config.base import Section
from daemon.config.combination import Combination, combinations_of
from daemon.config.destinations import InfluxConfig, MqttConfig
from daemon.config.learning import SiteModelConfig
from daemon.config.page import PageConfig
from daemon.config.passive import PassiveConfig
from daemon.config.path import PathConfig
from daemon.config.prediction import PredictionConfig
from daemon.config.shots import ChargeInjectionConfig, LinkConfig, PowerConfig, ShotConfig, SourceConfig
from daemon.config.site import AudioConfig, CalibrationConfig, LevelsConfig, MicrophoneConfig, StationConfig
from daemon.config.storage import ArchiveConfig, StorageConfig
from daemon.config.suggestions import one_of
from daemon.config.timeline import Timeline
from daemon.config.weather import WeatherConfig
from dsp.direction import Position, spans_a_plane
from dsp.excitation import Sweeps
from propagation.ground.nearby import Placement, Reflection

HIGHEST_TONE_PER_RATE = 0.4
_LOWEST_SWEEP_HZ = 160  # Lower frequencies add little to a correlation peak.
_NARROWEST_SWEEP_HZ = 200
_BEYOND_A_LINKED_PATH_M = 150
_LONGEST_PASSIVE_LEVEL_S = 10


class Config(Section):
    station: StationConfig
    audio: AudioConfig
    microphones: list[MicrophoneConfig] = Field(min_length=1, max_length=64)
    levels: LevelsConfig = LevelsConfig()
    path: PathConfig | None = None
    source: SourceConfig | None = None
    power: PowerConfig | None = None
    shot: ShotConfig = ShotConfig()
    link: LinkConfig | None = None
    passive: PassiveConfig | None = None
    calibration: CalibrationConfig = CalibrationConfig()
    charge_injection: ChargeInjectionConfig | None = None
    weather: WeatherConfig = WeatherConfig()
    prediction: PredictionConfig = PredictionConfig()
    site_model: SiteModelConfig = SiteModelConfig()
    page: PageConfig = PageConfig()
    influxdb: list[InfluxConfig] = []
    mqtt: list[MqttConfig] = []
    alerts: AlertsConfig = AlertsConfig()
    notify: list[NotifyConfig] = []
    storage: StorageConfig = StorageConfig()
    archive: ArchiveConfig = ArchiveConfig()

    @property
    def loudspeaker(self) -> SourceConfig | None:
        """The source, if this computer drives it."""
        return None if self.link and self.link.role == "receiver" else self.source

    @property
    def link_broker(self) -> MqttConfig:
        return next(section for section in self.mqtt if self.link and section.name == self.link.broker)

    @property
    def neighbourhoods(self) -> list[list[MicrophoneConfig]]:
        """The groups of microphones that stand together, and so should read about the same level."""
        groups = defaultdict(list)
        for each in self.microphones:
            if each.neighbours or (each.role == "receiver" and self.path and each.distance_m is None):
                groups[each.neighbours].append(each)
        return [group for group in groups.values() if len(group) > 1]

    @property
    def receivers(self) -> list[MicrophoneConfig]:
        return [microphone for microphone in self.microphones if microphone.role == "receiver"]

    @property
    def combinations(self) -> list[Combination]:
        return combinations_of(self.microphones)

    @property
    def result_channels(self) -> list[str]:
        """The channels that have losses."""
        return [each.name for each in self.receivers] + [each.name for each in self.combinations]

    @property
    def monitor(self) -> MicrophoneConfig | None:
        return next((microphone for microphone in self.microphones if microphone.role == "monitor"), None)

    @property
    def reference(self) -> MicrophoneConfig | None:
        return next((microphone for microphone in self.microphones if microphone.role == "reference"), None)

    @property
    def window_interval_s(self) -> int:
        """The time from the start of one window of passive mode to the start of the next."""
        return (self.passive and self.passive.interval_s) or self.weather.period_s

    @property
    def array(self) -> dict[str, Position]:
        """The position of each microphone that has `east_m` and `north_m`."""
        return {
            each.name: (each.east_m, each.north_m, self.path.to(each).receiver_height_m)
            for each in self.microphones
            if self.path and each.east_m is not None and each.north_m is not None
        }

    @property
    def sweeps(self) -> Sweeps | None:
        """The sweeps, within the frequency range of the tones, where the source's power is known.

        None if there is no source, or if that range is too narrow.
        """
        if self.source is None:
            return None
        low_hz, high_hz = max(self.source.frequencies_hz[0], _LOWEST_SWEEP_HZ), self.source.frequencies_hz[-1]
        return (
            Sweeps(low_hz, high_hz, Timeline.SWEEP_S, Timeline.SWEEPS)
            if high_hz - low_hz >= _NARROWEST_SWEEP_HZ
            else None
        )

    @property
    def destinations(self) -> list[InfluxConfig | MqttConfig]:
        return [*self.influxdb, *self.mqtt]

    @property
    def timeline(self) -> Timeline:
        farthest_m = max(map(self.distance_m, self.receivers), default=0) if self.source else 0
        if self.link and self.path:
            # The source station does not know where the receiver station's microphones are.
            farthest_m = self.path.sound_path.straight_distance_m + _BEYOND_A_LINKED_PATH_M
        return Timeline(self.shot.background_s, self.shot.tones_s, farthest_m)

    def distance_m(self, microphone: MicrophoneConfig) -> float:
        """The straight-line distance from the source to the microphone."""
        assert self.path
        return self.path.to(microphone).straight_distance_m

    @property
    def monitor_placement(self) -> Placement:
        assert self.path and self.monitor
        path = self.path.to(self.monitor)
        return Placement(path.distance_m, path.source_height_m, path.receiver_height_m)

    @property
    def monitor_reflection(self) -> Reflection | None:
        """The ground's reflection at the monitor, if it was measured for the present placement and tones."""
        if not (self.source and self.source.reflection and self.monitor):
            return None
        return self.source.reflection.at(self.monitor_placement, self.source.frequencies_hz)

    @field_validator("influxdb", "mqtt", "notify", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _station_stands_on_the_path(self) -> Self:
        if self.station.latitude_deg is None and self.path and (route := self.path.route):
            place = route.source if self.link and self.link.role == "source" else route.receiver
            # The config is frozen, but it is still being built here.
            object.__setattr__(self, "station", self.station.model_copy(update=place._asdict()))
        return self

    @model_validator(mode="after")
    def _no_duplicates(self) -> Self:
        _require_unique("microphones.name", (microphone.name for microphone in self.microphones))
        _require_unique("microphones.input", (microphone.input for microphone in self.microphones))
        _require_unique(
            "microphones.role", (each.role for each in self.microphones if each.role in ("monitor", "reference"))
        )
        _require_unique("weather.instruments.name", (instrument.name for instrument in self.weather.instruments))
        _require_unique(
            "the name of an influxdb, mqtt or notify", (each.name for each in (*self.destinations, *self.notify))
        )
        _require_unique("alerts.level_limits", (limit.subject for limit in self.alerts.level_limits))
        ports = [instrument.port for instrument in self.weather.instruments if instrument.port]
        if self.charge_injection and self.charge_injection.switch_port:
            ports.append(self.charge_injection.switch_port)
        _require_unique("a serial port", ports)
        if self.loudspeaker and self.charge_injection and self.loudspeaker.output == self.charge_injection.output:
            raise ValueError("charge_injection.output: expected another output than the loudspeaker's")
        return self

    @model_validator(mode="after")
    def _shots_are_possible(self) -> Self:
        if self.path and self.path.bearing_deg is None:
            raise ValueError("path.bearing_deg: missing; expected the direction to the receiver, from true north")
        if self.charge_injection:
            self._require_playable("charge_injection.frequencies_hz", self.charge_injection.frequencies_hz[-1])
        if self.source is None:
            return self
        if self.path is None or (self.loudspeaker and self.power is None) or not (self.receivers or self.link):
            raise ValueError("source: it needs a [path], a [power] and a microphone whose role is receiver")
        tones_hz = self.source.frequencies_hz
        self._require_playable("source.tones", tones_hz[-1])
        if self.monitor and not tones_hz[0] <= self.source.check_frequency_hz <= tones_hz[-1]:
            raise ValueError(
                f"source.check_frequency_hz: expected {tones_hz[0]:g} to {tones_hz[-1]:g}, where the tones give "
                f"the source's power, not {self.source.check_frequency_hz:g}"
            )
        if self.monitor and self.distance_m(self.monitor) > Timeline.FARTHEST_MONITOR_M:
            raise ValueError(f"microphones: expected the monitor within {Timeline.FARTHEST_MONITOR_M} m of the source")
        if self.array and not spans_a_plane(list(self.array.values())):
            raise ValueError("microphones: expected east_m and north_m for three or more that are not on one line")
        highest_step_db = self.power.highest_step_db if self.power else 0
        highest_drive_dbfs = -highest_step_db - 20 * math.log10(self.source.multitone.peak)
        if self.source.drive_dbfs > highest_drive_dbfs:
            raise ValueError(
                f"source.drive_dbfs: expected at most {math.floor(10 * highest_drive_dbfs) / 10}, or "
                f"{len(tones_hz)} tones at the {highest_step_db:g} dB step would clip"
            )
        if self.shot.interval_s < self.timeline.shortest_interval_s:
            raise ValueError(
                f"shot.interval_s: expected at least {self.timeline.shortest_interval_s}, "
                "the time that the checks, the shot and the sound's travel take"
            )
        return self

    @model_validator(mode="after")
    def _combinations_are_usable(self) -> Self:
        for each in self.combinations:
            if self.source is None or self.path is None:
                raise ValueError("microphones.combined: only shots are combined, so it needs a [source]")
            if each.name in (microphone.name for microphone in self.microphones):
                raise ValueError(f"microphones.combined: expected another name than a microphone's, not {each.name!r}")
            each.require_usable(self.path)
        return self

    @model_validator(mode="after")
    def _link_is_complete(self) -> Self:
        if self.link is None:
            return self
        if self.source is None or self.link.broker not in (section.name for section in self.mqtt):
            raise ValueError(f"link: it needs a [source], and an [[mqtt]] whose name is {self.link.broker!r}")
        if self.link.peer == self.station.name:
            raise ValueError("link.peer: expected the other station's name, not this station's")
        if self.link.role == "source" and (self.receivers or (self.power and self.power.closed_loop)):
            raise ValueError("link: the source station can have neither receivers nor power.closed_loop")
        if self.link.role == "receiver" and (self.monitor or not self.receivers):
            raise ValueError("link: the receiver station needs a microphone whose role is receiver, and no monitor")
        if any(self.distance_m(each) > self.timeline.farthest_m for each in self.receivers):
            raise ValueError(f"link: expected no microphone over {_BEYOND_A_LINKED_PATH_M} m beyond the path's end")
        return self

    @model_validator(mode="after")
    def _base_model_runs(self) -> Self:
        if (base := self.site_model.base_model) and base not in self.prediction.models:
            raise ValueError(f"site_model.base_model: expected one of prediction.models, not {base!r}")
        return self

    @model_validator(mode="after")
    def _windows_are_possible(self) -> Self:
        if self.passive is None:
            if any(each.role in ("reference", "interference") or each.background_db for each in self.microphones):
                raise ValueError("microphones: background_db and the roles reference and interference need [passive]")
            return self
        if self.source or self.monitor:
            raise ValueError("passive: expected no [source] and no monitor microphone")
        if self.path is None or self.reference is None or not self.receivers:
            raise ValueError("passive: it needs a [path], and microphones whose roles are reference and receiver")
        if any(self.distance_m(each) <= self.distance_m(self.reference) for each in self.receivers):
            raise ValueError("microphones: expected every receiver farther from the source than the reference")
        period_s, spectrum = self.weather.period_s, self.passive.spectrum
        if self.window_interval_s < period_s:
            raise ValueError(f"passive.interval_s: expected at least weather.period_s, which is {period_s}")
        if self.levels.interval_s > (longest_s := min(_LONGEST_PASSIVE_LEVEL_S, period_s / 10)):
            raise ValueError(f"levels.interval_s: expected at most {longest_s:g} in passive mode")
        _, top_hz = spectrum.edges_hz(spectrum.frequencies_hz[-1])
        if top_hz >= self.audio.sample_rate_hz / 2:
            raise ValueError(
                f"passive.highest_hz: the {spectrum.frequencies_hz[-1]:g} Hz band needs an audio.sample_rate_hz "
                f"over {2 * top_hz:.0f}"
            )
        return self

    @model_validator(mode="after")
    def _alerts_use_known_names(self) -> Self:
        try:
            for limit in self.alerts.level_limits:
                one_of(limit.channel, [microphone.name for microphone in self.microphones])
            if "residual_model" in self.alerts.model_fields_set:
                one_of(self.alerts.residual_model, self.prediction.models)
        except ValueError as error:
            raise ValueError(f"alerts: {error}") from None
        return self

    def _require_playable(self, key: str, frequency_hz: float) -> None:
        highest_hz = HIGHEST_TONE_PER_RATE * self.audio.sample_rate_hz
        if frequency_hz > highest_hz:
            raise ValueError(f"{key}: expected at most {highest_hz:g} Hz at this sample rate, not {frequency_hz:g}")


def _require_unique(key: str, values: Iterable[Hashable]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{key}: {value!r} is used {count} times; expected it once")
