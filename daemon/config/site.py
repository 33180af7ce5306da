"""The sections that describe the site and its sensors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from daemon.config.base import ConfigPath, Name, Section
from daemon.config.suggestions import one_of
from dsp.correction import Correction
from propagation.models.registry import MODELS
from propagation.path import SoundPath, Stretch


class StationConfig(Section):
    name: Name
    """Carried by every record. Unique among the stations that share a server."""
    time_zone: str = "UTC"
    """An IANA name such as `Europe/Helsinki`. For quiet hours and for day, evening and night."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """North. With the longitude it gives the sun's height, which the stability classes need."""
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    """East."""
    data_dir: ConfigPath
    """The folder of the store, relative to the config file."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            one_of(name, available_timezones(), "a time zone such as Europe/Helsinki")
        return name

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("expected latitude_deg and longitude_deg together")
        return self


class AudioConfig(Section):
    device: str = Field(min_length=1)
    """The sound card's name as `farfield devices` shows it, or a part that no other card's name has."""
    sample_rate_hz: int = Field(48000, ge=6000, le=192_000)
    """Of inputs and outputs alike."""


class MicrophoneConfig(Section):
    name: Name
    """The `channel` of its records."""
    input: int = Field(ge=1, le=64)
    """The card's input, from 1."""
    full_scale_db: float = Field(ge=60, le=200)
    """The sensitivity: pascals = sample × 20 µPa × 10^(`full_scale_db`/20)."""
    role: Literal["receiver", "monitor", "noise"] = "receiver"
    """A `receiver` measures the shots, the `monitor` checks the source, and `noise` gives levels only."""
    distance_m: float | None = Field(None, gt=0, le=30_000)
    """Horizontally from the source. The monitor needs it; a receiver defaults to the path's."""
    height_m: float | None = Field(None, gt=0, le=500)
    """Above the ground. A receiver defaults to the path's receiver height, the monitor to the source's."""

    east_m: float | None = Field(None, ge=-100, le=100)
    """From the end of the path. With `north_m`, it makes a receiver part of the array that finds the direction."""
    north_m: float | None = Field(None, ge=-100, le=100)
    """From the end of the path."""
    correction: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = Field([], max_length=500)
    """Added for the response of microphone and windscreen, as `[[Hz, dB], ...]`, with straight lines between."""

    @property
    def response(self) -> Correction:
        return Correction(tuple((frequency_hz, level_db) for frequency_hz, level_db in self.correction))

    def scale_db(self, frequencies_hz: Sequence[float]) -> NDArray[np.float64]:
        """The full-scale level at each frequency, with the correction."""
        return self.full_scale_db + self.response.at_db(frequencies_hz)

    @field_validator("correction")
    @classmethod
    def _usable_correction(cls, points: list[list[float]]) -> list[list[float]]:
        Correction(tuple((frequency_hz, level_db) for frequency_hz, level_db in points))
        return points

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.east_m is None) != (self.north_m is None):
            raise ValueError("expected east_m and north_m together")
        if self.east_m is not None and (self.distance_m is not None or self.role != "receiver"):
            raise ValueError("east_m and north_m are for a receiver, in place of distance_m")
        return self

    @model_validator(mode="after")
    def _monitor_has_distance(self) -> Self:
        if self.role == "monitor" and self.distance_m is None:
            raise ValueError("the monitor microphone needs distance_m, its distance from the source")
        return self


class LevelsConfig(Section):
    interval_s: float = Field(1, ge=0.1, le=60)
    """Of the `levels` records. It divides a minute. A calibrator is noticed only after a whole interval."""
    day_from_hour: int = Field(7, ge=0, le=22)
    """The local hour at which the day of Lden begins."""
    evening_from_hour: int = Field(19, ge=1, le=23)
    """The same for the evening."""
    night_from_hour: int = Field(23, ge=2, le=24)
    """The same for the night."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if 60_000 % round(1000 * self.interval_s) or round(self.interval_s, 3) != self.interval_s:
            raise ValueError(f"expected an interval_s that divides a minute, not {self.interval_s:g}")
        if not self.day_from_hour < self.evening_from_hour < self.night_from_hour < self.day_from_hour + 24:
            raise ValueError("expected the day, the evening and the night to begin in that order")
        return self


class GroundConfig(Section):
    from_m: float = Field(ge=0)
    """Where the stretch begins. The first begins at 0, and each lasts until the next."""
    elevation_m: float = Field(0, ge=-500, le=9000)
    """Of the ground where the stretch begins."""
    flow_resistivity_kpa_s_m2: float = Field(ge=1, le=1e9)
    """About 30 for snow, 200 for pasture and 20000 for asphalt."""
    ground_factor: float | None = Field(None, ge=0, le=1)
    """G of ISO 9613-2. By default it follows from the flow resistivity."""


class PathConfig(Section):
    distance_m: float = Field(ge=1, le=30_000)
    """Horizontally from the source to the receiver."""
    bearing_deg: float | None = Field(None, ge=0, le=360)
    """Where the sound travels to, clockwise from true north. A station needs it."""
    source_height_m: float = Field(gt=0, le=500)
    """Above the ground."""
    receiver_height_m: float = Field(gt=0, le=500)
    """Above the ground."""
    ground: list[GroundConfig] = Field(min_length=1, max_length=1000)

    @model_validator(mode="after")
    def _stretches_in_order(self) -> Self:
        starts_m = [stretch.from_m for stretch in self.ground]
        if starts_m[0] != 0 or any(a >= b for a, b in pairwise(starts_m)):
            raise ValueError("expected the from_m of the ground stretches to begin at 0 and rise")
        return self

    @property
    def sound_path(self) -> SoundPath:
        ground = tuple(Stretch(**stretch.model_dump()) for stretch in self.ground)
        return SoundPath(self.distance_m, self.source_height_m, self.receiver_height_m, ground)

    def to(self, microphone: MicrophoneConfig) -> SoundPath:
        usual_height_m = self.source_height_m if microphone.role == "monitor" else self.receiver_height_m
        bearing = math.radians(self.bearing_deg or 0)
        east_m = self.distance_m * math.sin(bearing) + (microphone.east_m or 0)
        north_m = self.distance_m * math.cos(bearing) + (microphone.north_m or 0)
        distance_m = microphone.distance_m or round(math.hypot(east_m, north_m), 6)
        return replace(self.sound_path, distance_m=distance_m, receiver_height_m=microphone.height_m or usual_height_m)


class PredictionConfig(Section):
    models: list[str] = ["iso9613"]
    """Run for every shot. There is `iso9613`."""
    assumed_temperature_c: float | None = Field(None, ge=-60, le=60)
    """Used only while no instrument gives a temperature."""
    assumed_relative_humidity_pct: float | None = Field(None, ge=0, le=100)
    """Used only while no instrument gives a humidity."""

    @field_validator("models")
    @classmethod
    def _known_models(cls, names: list[str]) -> list[str]:
        return [one_of(name, MODELS) for name in dict.fromkeys(names)]
