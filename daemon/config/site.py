"""The sections that describe the site and its sensors."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, field_validator, model_validator

from daemon.config.base import ConfigPath, Label, Name, Section
from daemon.config.suggestions import one_of
from dsp.correction import Correction

CALIBRATOR_LEVELS_DB = (70, 130)


def _usable_background(points: list[list[float]]) -> list[list[float]]:
    if len({hz for hz, _ in points}) < len(points) or not all(hz >= 10 and -20 <= db <= 120 for hz, db in points):
        raise ValueError("expected [[Hz, dB], ...] with each frequency once and from 10 up, and -20 to 120 dB")
    return points


Background = Annotated[
    list[Annotated[list[float], Field(min_length=2, max_length=2)]],
    Field(max_length=500),
    AfterValidator(_usable_background),
]


class StationConfig(Section):
    name: Name
    """The station's name, which every record carries. It must be unique among the stations that share a server."""
    time_zone: str = "UTC"
    """The local time zone, as an IANA name such as `Europe/Helsinki`. It is used for the quiet hours, and for day,
    evening and night."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The latitude, positive north. With the longitude it gives the sun's elevation, which the stability classes
    need. If `[path]` has coordinates, the default is the receiver's place, or the source's for a link's source."""
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    """The longitude, positive east."""
    data_dir: ConfigPath
    """The data folder, which holds the store. A relative path starts at the config file's folder."""
    chrony_port: int | None = Field(None, ge=1, le=65535)
    """chrony's command port, if it is not the usual one. Without chrony, the clock's state is read from the kernel."""
    battery_clock: bool = False
    """Set this if the computer has a battery-backed clock that you keep correct. The time is then trusted without a
    time source."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            one_of(name, available_timezones(), "a time zone such as Europe/Helsinki")
        return name

    @model_validator(mode="after")
    def _position_is_complete(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("expected latitude_deg and longitude_deg together")
        return self


class AudioConfig(Section):
    device: str = Field(min_length=1)
    """The sound card's name as `farfield devices` shows it, or a part that no other card's name has."""
    sample_rate_hz: int = Field(48000, ge=6000, le=192_000)
    """The sample rate of both the inputs and the outputs."""
    serial_number: Label = None
    """The serial number of the sound card, for the report."""
    certificate: Label = None
    """Its calibration certificate, such as the number and the date, for the report."""


class MicrophoneConfig(Section):
    name: Name
    """The microphone's name, which is the `channel` in its records."""
    input: int = Field(ge=1, le=64)
    """The number of the sound card's input, counted from 1."""
    full_scale_db: float = Field(ge=60, le=200)
    """The sensitivity, as the level of a sample of 1.0: pascals = sample × 20 µPa × 10^(`full_scale_db`/20)."""
    uncertainty_db: float = Field(2, ge=0, le=40)
    """Half the width of the 95 % interval of `full_scale_db`. It is used until the station has calibrated the
    microphone."""
    role: Literal["receiver", "monitor", "noise", "reference", "interference"] = "receiver"
    """A `receiver` measures the shots, the `monitor` checks the source, and a `noise` microphone gives levels only. In
    passive mode, the `reference` stands near the source, and an `interference` microphone near a different, unwanted
    source."""
    distance_m: float | None = Field(None, gt=0, le=30_000)
    """The horizontal distance from the source. It is required for the monitor and the reference. For a receiver, the
    default is `path.distance_m`."""
    height_m: float | None = Field(None, gt=0, le=500)
    """The height above the ground. The default is `path.source_height_m` for the monitor, and `path.receiver_height_m`
    for the other roles."""

    east_m: float | None = Field(None, ge=-100, le=100)
    """The distance east of the end of the path. With `north_m`, it makes a receiver part of the array that finds the
    direction of the sound."""
    north_m: float | None = Field(None, ge=-100, le=100)
    """The distance north of the end of the path."""
    neighbours: Name | None = None
    """A group name. Give the same name to microphones that stand together; they are then compared with each other.
    Receivers at the end of the path form a group without a name."""
    combined: Name | None = None
    """Give the same name to receivers that stand together. Each shot then has one more result, with this name as its
    `channel`: the [mean of these microphones](shots.md#combining-microphones), which reaches weaker tones."""
    correction: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = Field([], max_length=500)
    """A correction for the frequency response of the microphone and its windscreen, as `[[Hz, dB], ...]`. It is added
    to the levels, and interpolated with straight lines between the points."""
    background_db: Background = []
    """Overrides `passive.background_db` for this microphone."""
    interference_loss_db: float | None = Field(None, ge=0, le=100)
    """For an `interference` microphone: the smallest loss of the unwanted sound from this microphone to the receivers
    and the reference."""
    serial_number: str | None = Field(None, min_length=1, max_length=200)
    """The serial numbers of the capsule and the preamplifier. When it changes, earlier calibrations no longer count."""
    certificate: Label = None
    """The microphone's calibration certificate, such as the number and the date, for the report."""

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
    def _fits_its_role(self) -> Self:
        if self.role in ("monitor", "reference") and self.distance_m is None:
            raise ValueError(f"the {self.role} microphone needs distance_m, its distance from the source")
        if (self.role == "interference") != (self.interference_loss_db is not None):
            raise ValueError('expected role = "interference" and interference_loss_db together')
        return self


class LevelsConfig(Section):
    interval_s: float = Field(1, ge=0.1, le=60)
    """The interval of the `levels` records. It must divide a minute evenly. A calibrator is detected only after a whole
    interval."""
    day_from_hour: int = Field(7, ge=0, le=22)
    """The local hour at which the day period of Lden begins."""
    evening_from_hour: int = Field(19, ge=1, le=23)
    """The local hour at which the evening period of Lden begins."""
    night_from_hour: int = Field(23, ge=2, le=24)
    """The local hour at which the night period of Lden begins."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if 60_000 % round(1000 * self.interval_s) or round(self.interval_s, 3) != self.interval_s:
            raise ValueError(f"expected an interval_s that divides a minute, not {self.interval_s:g}")
        if not self.day_from_hour < self.evening_from_hour < self.night_from_hour < self.day_from_hour + 24:
            raise ValueError("expected the day, the evening and the night to begin in that order")
        return self


class CalibrationConfig(Section):
    level_db: float | None = Field(None, ge=CALIBRATOR_LEVELS_DB[0], le=CALIBRATOR_LEVELS_DB[1])
    """The level that your calibrator gives on these microphones, according to its certificate. If it is not given,
    `calibrate` and `commission` ask for it."""
    uncertainty_db: float = Field(0.3, ge=0, le=10)
    """Half the width of the 95 % interval of the calibrator's level."""
    tolerance_db: float = Field(0.5, gt=0, le=5)
    """If a microphone's reading differs from the calibrator's level by more than this, an alert is raised, and its
    losses are withheld."""
    neighbour_tolerance_db: float = Field(12, ge=3, le=60)
    """A microphone fails its check when its level differs from that of its neighbours by more than this."""
    serial_number: Label = None
    """The serial number of the calibrator, for the report."""
    certificate: Label = None
    """Its calibration certificate, such as the number and the date, for the report."""
