"""The sections that describe the shots and their checks."""

import math
from datetime import time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from daemon.config.base import Name, Section
from daemon.config.source import SourceConfig as SourceConfig
from daemon.config.source import ToneConfig as ToneConfig
from daemon.config.source import require_apart
from dsp.excitation import Multitone, multitone

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

_DAY_S = 86400


class PowerConfig(Section):
    ceiling_db: float = Field(ge=0, le=60)
    """No step above this gain is ever played."""
    steps_db: list[float] = Field([0, 6, 12, 18], min_length=1, max_length=32)
    """The power steps, as gains above `source.drive_dbfs`. They must begin at 0 and rise."""
    wind_thresholds_m_s: list[float] = [2, 4, 6]
    """For each step after the first, the lowest mean wind speed at which that step is used."""
    quiet_from: time = Field(time(18), strict=False)
    """Local time at which the quiet hours begin."""
    quiet_until: time = Field(time(8), strict=False)
    """Local time at which the quiet hours end. If it equals `quiet_from`, there are no quiet hours."""
    quiet_days: list[Weekday] = ["sunday"]
    """The weekdays on which the quiet ceiling applies all day."""
    quiet_ceiling_db: float = Field(6, ge=0, le=60)
    """The highest step that is played in quiet hours and on quiet days."""
    closed_loop: bool = False
    """Play a lower step than the wind and the ceilings allow, if recent shots, the background and the wind show that it
    will be loud enough."""
    closed_loop_margin_db: float = Field(0, ge=0, le=40)
    """An extra margin for `closed_loop`. Without it, the loop already aims about 4 dB above the detection limit."""
    closed_loop_tones_pct: float = Field(90, gt=0, le=100)
    """`closed_loop` chooses a step at which it expects to measure at least this share of the tones. At 100, the weakest
    tone sets the step."""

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
    def _steps_and_thresholds_rise(self) -> Self:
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
    """The time between shots. Slots begin at multiples of it from midnight UTC, so it must divide a day evenly."""
    background_s: float = Field(15, ge=2, le=60)
    """How long the background noise is recorded before the tones, while the loudspeaker is silent."""
    tones_s: float = Field(30, ge=4, le=120)
    """How long the tones are played."""

    @field_validator("interval_s")
    @classmethod
    def _divides_a_day(cls, interval_s: int) -> int:
        if _DAY_S % interval_s:
            raise ValueError(f"expected a number that divides a day of {_DAY_S} s, not {interval_s}")
        return interval_s


class ChargeInjectionConfig(Section):
    output: int = Field(ge=1, le=64)
    """The number of the sound card's output that feeds the preamplifiers' injection inputs, counted from 1."""
    frequencies_hz: list[Annotated[float, Field(ge=100, le=20_000)]] = Field(
        [220, 1000, 2000], min_length=1, max_length=8
    )
    """The frequencies of the stimulus, which are played together. Moisture and leaks show at low frequencies, and cable
    faults at high ones."""
    drive_dbfs: float = Field(-6, ge=-100, le=0)
    """The peak amplitude of the stimulus."""
    tolerance_db: float = Field(0.5, gt=0, le=10)
    """A microphone fails the check when its response differs from its baseline by more than this."""
    switch_port: str | None = Field(None, min_length=1)
    """A serial port whose control line closes a relay during the check. The port must not be used for anything else."""
    switch_line: Literal["rts", "dtr"] = "rts"
    """The control line of `switch_port` that is asserted to close the relay."""

    _apart = field_validator("frequencies_hz")(require_apart)

    @property
    def multitone(self) -> Multitone:
        return multitone(tuple(self.frequencies_hz), (1.0,) * len(self.frequencies_hz))

    @property
    def tone_dbfs(self) -> float:
        """The peak amplitude of each tone."""
        return self.drive_dbfs - 20 * math.log10(self.multitone.peak)


class LinkConfig(Section):
    role: Literal["source", "receiver"]
    """This computer's role, if each end of the path has one. Both need the same `[path]`, `[source]` and `[shot]`."""
    peer: Name
    """The `station.name` of the other station."""
    broker: Name = "mqtt"
    """The `name` of the `[[mqtt]]` section that both stations use."""
