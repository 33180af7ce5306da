"""The sections that describe the shots and their checks."""

import math
from datetime import time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from daemon.config.base import Name, Section
from dsp.decibels import amplitude_ratio
from dsp.excitation import Multitone, multitone

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

_DAY_S = 86400
_LEAST_TONE_SPACING_HZ = 10
_LEAST_TONE_RATIO = 1.02


def _require_apart(frequencies_hz: list[float]) -> list[float]:
    for low_hz, high_hz in pairwise(frequencies_hz):
        if high_hz < max(low_hz + _LEAST_TONE_SPACING_HZ, low_hz * _LEAST_TONE_RATIO):
            raise ValueError(f"expected rising tones at least 10 Hz and 2 % apart, not {low_hz:g} then {high_hz:g}")
    return frequencies_hz


class ToneConfig(Section):
    frequency_hz: float = Field(ge=20, le=20_000)
    """Tones rise, at least 10 Hz and 2 % apart."""
    sound_power_db: float = Field(ge=0, le=170)
    """L_W of this tone when it is played at `drive_dbfs`, as measured for your loudspeaker."""
    directivity_db: float = Field(0, ge=-40, le=40)
    """Toward the receiver."""


class SourceConfig(Section):
    output: int = Field(ge=1, le=64)
    """The card's output that feeds the amplifier, from 1."""
    drive_dbfs: float = Field(ge=-100, le=0)
    """The peak amplitude of each tone at power step 0, before the equaliser."""
    check_frequency_hz: float = Field(200, ge=20, le=20_000)
    """Of the tone that the monitor microphone checks before each shot. Within the range of the tones."""
    tolerance_db: float = Field(3, gt=0, le=10)
    """The source fails its check when it is further than this from its baseline."""
    equalise_to_db: float | None = Field(None, ge=0, le=170)
    """Give each tone this sound power at step 0, rather than the same drive."""
    most_boost_db: float = Field(6, ge=0, le=30)
    """The equaliser raises no tone by more, so that it spares a driver that is weak there."""
    tones: list[ToneConfig] = Field(min_length=1, max_length=64)

    @field_validator("tones")
    @classmethod
    def _tones_apart(cls, tones: list[ToneConfig]) -> list[ToneConfig]:
        _require_apart([tone.frequency_hz for tone in tones])
        return tones

    @property
    def frequencies_hz(self) -> list[float]:
        return [tone.frequency_hz for tone in self.tones]

    @property
    def equaliser_db(self) -> list[float]:
        target_db = self.equalise_to_db
        return [
            0 if target_db is None else min(target_db - tone.sound_power_db, self.most_boost_db) for tone in self.tones
        ]

    @property
    def multitone(self) -> Multitone:
        """Relative to the drive."""
        return multitone(tuple(self.frequencies_hz), tuple(map(amplitude_ratio, self.equaliser_db)))


class PowerConfig(Section):
    ceiling_db: float = Field(ge=0, le=60)
    """No step above this is ever played."""
    steps_db: list[float] = Field([0, 6, 12, 18], min_length=1, max_length=32)
    """Gains above `source.drive_dbfs`. They begin at 0 and rise."""
    wind_thresholds_m_s: list[float] = [2, 4, 6]
    """The mean wind speed from which each step after the first is used."""
    quiet_from: time = Field(time(18), strict=False)
    """Local time at which the quiet hours begin."""
    quiet_until: time = Field(time(8), strict=False)
    """Local time at which they end. Equal times mean no quiet hours."""
    quiet_days: list[Weekday] = ["sunday"]
    """Days that are quiet throughout."""
    quiet_ceiling_db: float = Field(6, ge=0, le=60)
    """The highest step in quiet hours and on quiet days."""
    closed_loop: bool = False
    """Play a lower step than the rule allows when recent shots, the background and the wind say that it will do."""
    closed_loop_margin_db: float = Field(0, ge=0, le=40)
    """Kept in hand beyond the 4 dB or so by which the loop already aims above the limit of detection."""
    closed_loop_tones_pct: float = Field(90, gt=0, le=100)
    """The share of the tones that must be expected to be measured. At 100 the weakest tone sets the step."""

    @field_validator("quiet_from", "quiet_until", mode="before")
    @classmethod
    def _time_of_day(cls, value: object) -> time:
        try:
            parsed = time.fromisoformat(value.zfill(5)) if isinstance(value, str) and ":" in value else value
        except ValueError:
            parsed = None
        if not isinstance(parsed, time) or parsed.tzinfo:
            raise ValueError(f'expected a time of day from "00:00" to "23:59", not {value!r}')
        return parsed

    @model_validator(mode="after")
    def _ladder(self) -> Self:
        if self.steps_db[0] != 0 or any(a >= b for a, b in pairwise(self.steps_db)):
            raise ValueError("expected steps_db to begin at 0 and rise")
        thresholds = self.wind_thresholds_m_s
        if len(thresholds) != len(self.steps_db) - 1 or any(a >= b for a, b in pairwise([0, *thresholds])):
            raise ValueError(
                f"expected {len(self.steps_db) - 1} rising wind_thresholds_m_s, one for each step but the first"
            )
        return self

    @property
    def highest_step_db(self) -> float:
        return max(step_db for step_db in self.steps_db if step_db <= self.ceiling_db)


class ShotConfig(Section):
    interval_s: int = Field(3600, ge=10, le=_DAY_S)
    """Slots are multiples of this from midnight UTC, so it divides a day."""
    background_s: float = Field(15, ge=2, le=60)
    """Recorded in silence before the tones."""
    tones_s: float = Field(30, ge=4, le=120)
    """How long the tones sound."""

    @field_validator("interval_s")
    @classmethod
    def _divides_a_day(cls, interval_s: int) -> int:
        if _DAY_S % interval_s:
            raise ValueError(f"expected a number that divides a day of {_DAY_S} s, not {interval_s}")
        return interval_s


class ChargeInjectionConfig(Section):
    output: int = Field(ge=1, le=64)
    """The card's output that feeds the preamplifiers' injection inputs, from 1."""
    frequencies_hz: list[Annotated[float, Field(ge=100, le=20_000)]] = Field(
        [220, 1000, 2000], min_length=1, max_length=8
    )
    """Of the stimulus, sounding together. Moisture and leaks show at low frequencies, cables at high ones."""
    drive_dbfs: float = Field(-6, ge=-100, le=0)
    """The stimulus's peak amplitude."""
    tolerance_db: float = Field(0.5, gt=0, le=10)
    """A microphone fails when its response is further than this from its baseline."""
    switch_port: str | None = Field(None, min_length=1)
    """A serial port of its own whose control line closes a relay during the check."""
    switch_line: Literal["rts", "dtr"] = "rts"
    """The line that is asserted."""

    _apart = field_validator("frequencies_hz")(_require_apart)

    @property
    def multitone(self) -> Multitone:
        return multitone(tuple(self.frequencies_hz), (1.0,) * len(self.frequencies_hz))

    @property
    def tone_dbfs(self) -> float:
        """The peak amplitude of each tone."""
        return self.drive_dbfs - 20 * math.log10(self.multitone.peak)


class LinkConfig(Section):
    role: Literal["source", "receiver"]
    """This end of a path that has a computer at each. Both have the same `[path]`, `[source]` and `[shot]`."""
    peer: Name
    """The other end's `station.name`."""
    broker: Name = "mqtt"
    """The `name` of the `[[mqtt]]` that both ends use."""
