"""The section that describes the loudspeaker."""

import cmath
import math
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from daemon.config.base import Label, Section
from dsp.decibels import amplitude_ratio
from dsp.excitation import Multitone, multitone
from propagation.ground.nearby import Placement, Reflection

TYPED_POWER_UNCERTAINTY_DB = 3.0  # twice the reproducibility of ISO 3744
LOWEST_TONE_HZ, HIGHEST_TONE_HZ = 20, 20_000
_LEAST_TONE_SPACING_HZ = 10
_LEAST_TONE_RATIO = 1.02

_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_Triple = Annotated[list[float], Field(min_length=3, max_length=3)]


def require_apart(frequencies_hz: list[float]) -> list[float]:
    for low_hz, high_hz in pairwise(frequencies_hz):
        if high_hz < max(low_hz + _LEAST_TONE_SPACING_HZ, low_hz * _LEAST_TONE_RATIO):
            raise ValueError(f"expected rising tones at least 10 Hz and 2 % apart, not {low_hz:g} then {high_hz:g}")
    return frequencies_hz


class ToneConfig(Section):
    frequency_hz: float = Field(ge=LOWEST_TONE_HZ, le=HIGHEST_TONE_HZ)
    """The frequency of the tone. List the tones in rising order, at least 10 Hz and 2 % apart."""
    sound_power_db: float = Field(ge=0, le=170)
    """The sound power level L_W of this tone at step 0, before the equaliser. `farfield commission` measures it."""
    directivity_db: float = Field(0, ge=-40, le=40)
    """The directivity index of the loudspeaker at this frequency, toward the receiver."""
    uncertainty_db: float = Field(TYPED_POWER_UNCERTAINTY_DB, ge=0, le=40)
    """Half the width of the 95 % interval of the sum of the two figures above."""
    compression_db: list[_Pair] = Field([], max_length=32)
    """How much less the tone rises than the power step does, as `[[step, dB], ...]`, with rising steps above 0."""

    @field_validator("compression_db")
    @classmethod
    def _rising_steps(cls, points: list[list[float]]) -> list[list[float]]:
        if any(a >= b for a, b in pairwise([0, *(step for step, _ in points)])) or any(
            abs(db) > 60 for _, db in points
        ):
            raise ValueError("expected [[step, dB], ...] with rising steps above 0, and at most 60 dB")
        return points

    def compression_at_db(self, step_db: float) -> float:
        return float(np.interp(step_db, *np.array([[0, 0], *self.compression_db]).T))


class ReflectionConfig(Section):
    placement_m: _Triple
    """The monitor's distance, the source's height and the monitor's height when `farfield commission` measured the
    ground's reflection. The section is ignored if they are no longer those of the config."""
    temperature_c: float = Field(ge=-60, le=60)
    """The air temperature at that time."""
    delay_s: float = Field(ge=0, le=1)
    """How much later than the direct sound the reflection reached the monitor."""
    points: list[_Triple] = Field(min_length=1, max_length=64)
    """The reflection relative to the direct sound, without its delay, as `[[Hz, ratio, degrees], ...]`."""

    @field_validator("points")
    @classmethod
    def _usable_points(cls, points: list[list[float]]) -> list[list[float]]:
        if any(a[0] >= b[0] for a, b in pairwise(points)) or not all(0 <= ratio < 2 for _, ratio, _ in points):
            raise ValueError("expected rising frequencies, and ratios from 0 to below 2")
        return points

    def at(self, placement: Placement, frequencies_hz: list[float]) -> Reflection | None:
        """None unless it was measured with this placement, and over the range of these frequencies."""
        is_there = np.allclose(self.placement_m, list(vars(placement).values()), rtol=0, atol=0.001)
        if not (is_there and self.points[0][0] <= frequencies_hz[0] and frequencies_hz[-1] <= self.points[-1][0]):
            return None
        factors = tuple(cmath.rect(ratio, math.radians(phase_deg)) for _, ratio, phase_deg in self.points)
        return Reflection(tuple(each[0] for each in self.points), factors, self.delay_s, self.temperature_c)


class SourceConfig(Section):
    output: int = Field(ge=1, le=64)
    """The number of the sound card's output that feeds the amplifier, counted from 1."""
    drive_dbfs: float = Field(ge=-100, le=0)
    """The peak amplitude of each tone at power step 0, before the equaliser."""
    powers_at_dbfs: float | None = Field(None, ge=-100, le=0)
    """The drive at which the tones' sound powers were measured; by default `drive_dbfs`. If it is given, the sound
    powers follow a change of `drive_dbfs`."""
    powers_are_examples: bool = False
    """Set by `farfield init`. No shot is played until `farfield commission` has measured the sound powers, or you have
    typed your own and removed this key."""
    check_frequency_hz: float = Field(200, ge=20, le=20_000)
    """The frequency of the tone that the monitor microphone checks before each shot. It must lie within the range of
    the tones."""
    tolerance_db: float = Field(3, gt=0, le=10)
    """The source fails its check when its level differs from the configured one by more than this."""
    equalise_to_db: float | None = Field(None, ge=0, le=170)
    """If given, an equaliser brings each tone to this sound power at step 0. Otherwise all tones have the same
    drive."""
    most_boost_db: float = Field(6, ge=0, le=30)
    """The largest gain that the equaliser gives to a tone. This protects the loudspeaker where its response is weak."""
    serial_number: Label = None
    """The serial number of the loudspeaker, for the report."""
    certificate: Label = None
    """Its calibration certificate, such as the number and the date, for the report."""
    tones: list[ToneConfig] = Field(min_length=1, max_length=64)
    reflection: ReflectionConfig | None = None

    @field_validator("tones")
    @classmethod
    def _tones_apart(cls, tones: list[ToneConfig]) -> list[ToneConfig]:
        require_apart([tone.frequency_hz for tone in tones])
        return tones

    @property
    def frequencies_hz(self) -> list[float]:
        return [tone.frequency_hz for tone in self.tones]

    @property
    def measured_at_dbfs(self) -> float:
        return self.drive_dbfs if self.powers_at_dbfs is None else self.powers_at_dbfs

    @property
    def drive_change_db(self) -> float:
        """How much higher the drive is than when the sound powers were measured."""
        return self.drive_dbfs - self.measured_at_dbfs

    @property
    def sound_powers_db(self) -> list[float]:
        """L_W of each tone at `drive_dbfs`, before the equaliser."""
        return [tone.sound_power_db + self.drive_change_db for tone in self.tones]

    @property
    def equaliser_db(self) -> list[float]:
        target_db = self.equalise_to_db
        return [0 if target_db is None else min(target_db - each, self.most_boost_db) for each in self.sound_powers_db]

    def gains_db(self, step_db: float) -> list[float]:
        """How far each tone is above `sound_powers_db` in a shot at this step."""
        return [
            step_db + gain_db - tone.compression_at_db(step_db + self.drive_change_db)
            for tone, gain_db in zip(self.tones, self.equaliser_db, strict=True)
        ]

    @property
    def multitone(self) -> Multitone:
        """The signal of the tones, with amplitudes relative to `drive_dbfs`."""
        return multitone(tuple(self.frequencies_hz), tuple(map(amplitude_ratio, self.equaliser_db)))
