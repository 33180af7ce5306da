"""Everything that the station knows, as records.

The store's tables, InfluxDB's points, MQTT's messages, the exports and docs/records.md are all derived from these
classes. A field added later needs a default, which rows from before it then get.
"""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

Bands = Annotated[tuple[float | None, ...], Field(max_length=31)]  # third octaves from 20 Hz up
Series = Annotated[tuple[float | None, ...], "series"]  # in JSON and SQLite only
Period = Literal["1min", "15min", "1h"]
DelayStatus = Literal["measured", "below_noise", "clipped", "implausible", "microphone_fault"]
Activity = Literal["none", "check", "shot", "calibrator"]
CheckName = Literal["charge_injection", "source", "source_tone"]
CheckStatus = Literal["passed", "failed", "baseline", "inconclusive"]
ExcessStatus = Literal["measured", "below_noise", "disturbed", "clipped", "microphone_fault", "source_fault"]
WeatherSource = Literal["measured", "partly_assumed", "missing"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    kind: ClassVar[str]
    key: ClassVar[tuple[str, ...]] = ()  # the fields that tell records of the same time apart

    time_s: float


class Alert(Record):
    """Something needs attention, or no longer does."""

    kind = "alerts"
    key = ("alert", "subject")

    alert: str
    """What failed."""
    subject: str
    """The microphone, instrument, destination or part concerned."""
    state: Literal["raised", "cleared"]
    message: str
    """What happened and what to check."""


class Transmission(Record):
    """What the loudspeaker did in one slot. The time is the slot."""

    kind = "transmissions"

    status: Literal["sent", "skipped", "aborted"]
    """Only a shot that was `sent` has results."""
    reason: str | None = None
    """Why it was not sent."""
    power_step_db: float | None = None
    """Missing if the tones never began."""
    allowed_step_db: float | None = None
    """What wind, hour and weekday allowed. Closed-loop control may play less."""
    wind_speed_m_s: float | None = None
    """The mean wind that chose the step."""
    wind_along_path_m_s: float | None = None
    tones_offset_s: float | None = None
    """When the tones began, after the slot."""
    excitation_version: str | None = None
    """Changes with the signal's design, tones, equaliser, drive and length."""


class Excess(Record):
    """The loss of one tone of one shot at one microphone. The time is the shot's slot."""

    kind = "excess"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: ExcessStatus
    excess_db: float | None = None
    """Positive is quieter than free field; air absorption is included. A lower bound if `below_noise`.
    Missing for any other status than that and `measured`."""
    uncertainty_db: float | None = None
    """Half the 95 % interval, from noise at the receiver and the monitor. Calibration is not included."""
    level_db: float | None = None
    """The tone's level at the microphone, as configured. Missing if the tone was not measured."""
    fluctuation_db: float | None = None
    """The standard deviation of that level within the shot. Missing for a weak tone."""
    band_snr_db: float | None = None
    """How far the tone's third octave rose over the background."""
    passes_classic_rule: bool | None = None
    """Whether that rise meets +16 (40 Hz), +12 (80 Hz), +7 (160 Hz) or +1 dB. For comparison only."""
    sound_power_db: float
    """L_W of this shot, with the power step, the equaliser and the source's drift."""
    power_step_db: float
    air_db: float | None = None
    """The part of the loss that ISO 9613-1 puts down to the air. Missing without weather."""


class Prediction(Record):
    """What a model expects, beside the measurement. The time is the shot's slot."""

    kind = "predictions"
    key = ("model", "channel", "frequency_hz")

    model: str
    channel: str
    frequency_hz: float
    excess_db: float | None = None
    """Predicted, air absorption included. Missing without weather."""
    air_db: float | None = None
    measurement_status: ExcessStatus
    measured_db: float | None = None
    """Only if the tone was `measured`."""
    residual_db: float | None = None
    """Measured less predicted."""
    in_range: bool | None = None
    """Whether the case lies within the model's stated range."""
    caveats: str | None = None
    """How it does not."""
    weather_source: WeatherSource
    temperature_c: float | None = None
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    wind_along_path_m_s: float | None = None


class Delay(Record):
    """How long the sweeps of one shot took to one microphone. The time is the slot."""

    kind = "delays"
    key = ("channel",)

    channel: str
    status: DelayStatus
    """`implausible`: the speed would be outside 290 to 375 m/s."""
    delay_s: float | None = None
    sound_speed_m_s: float | None = None
    """The straight distance over the delay, so the wind is in it."""
    quality_db: float | None = None
    """The correlation's peak over its median. 10 dB is needed."""
    timed_by_monitor: bool | None = None
    """If not, the delay relies on the latency that the sound card reports."""


class Direction(Record):
    """Where the sweeps of one shot came from, at the array. The time is the slot."""

    kind = "directions"

    status: Literal["measured", "too_few", "implausible"]
    """`too_few` microphones heard them, or their times fit no wave along the ground."""
    microphones: int
    azimuth_deg: float | None = None
    """Where the sound comes from, clockwise from true north."""
    azimuth_offset_deg: float | None = None
    """From the line to the source."""
    azimuth_uncertainty_deg: float | None = None
    """Half the 95 % interval."""
    elevation_deg: float | None = None
    """Above the horizon. Missing if the array is flat."""
    residual_s: float | None = None
    """Of the plane wave's fit, rms."""


class Check(Record):
    """One check of a microphone or of the source. The time is the slot."""

    kind = "checks"
    key = ("check", "channel", "frequency_hz")

    check: CheckName
    """`source` is the tone before the shot; `source_tone` is each tone of the shot, at the monitor."""
    channel: str
    frequency_hz: float
    status: CheckStatus
    """`baseline` marks the response that later checks are compared with."""
    response_db: float | None = None
    """Charge injection: input over stimulus. Source: the monitor's level over the free-field level."""
    deviation_db: float | None = None
    """From the baseline."""
    uncertainty_db: float | None = None
    """Half the 95 % interval of the response."""
    detail: str | None = None
    """Why it failed or was inconclusive."""


class Baseline(Record):
    """The response that a check expects from now on."""

    kind = "baselines"
    key = ("check", "channel", "frequency_hz")

    check: CheckName
    channel: str
    frequency_hz: float
    response_db: float | None = None
    """Missing after `farfield rebaseline`."""
    setup: str
    """The settings that it holds for. When they change, a new baseline is taken."""


class Gap(Record):
    """Data is missing from this time on."""

    kind = "gaps"
    key = ("source",)

    source: str
    """`audio`, or `weather:` and an instrument's name."""
    duration_s: float
    """Negative if the clock was stepped back."""
    cause: Literal["stopped", "opened", "overflow", "samples_lost", "clock_step", "skipped", "silent", "store"]
    """`opened`: the card had to be opened again. `skipped`: by the simulator. `store`: it could not be written."""


class Weather(Record):
    """One instrument's means over one period. The time is its start."""

    kind = "weather"
    key = ("instrument",)

    instrument: str
    duration_s: float
    samples: int
    rejected: int
    """Lines that were damaged, or that the instrument marked as invalid."""
    coverage_pct: float
    """The share of the period's tenths that have a sample."""
    wind_speed_m_s: float | None = None
    """The mean of the horizontal speeds."""
    wind_direction_deg: float | None = None
    """Where the mean vector blows from."""
    wind_along_path_m_s: float | None = None
    """Positive from the source toward the receiver."""
    wind_east_m_s: float | None = None
    wind_north_m_s: float | None = None
    wind_up_m_s: float | None = None
    azimuth_deg: float
    """The mounting azimuth that was applied."""
    temperature_c: float | None = None
    sonic_temperature_c: float | None = None
    """From the speed of sound; humidity makes it read up to 3 K high."""
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    rain_mm_h: float | None = None


class _Levels(Record):
    channel: str
    laeq_db: float | None = None
    lceq_db: float | None = None
    lzeq_db: float | None = None
    lafmax_db: float | None = None
    lafmin_db: float | None = None
    lasmax_db: float | None = None
    lasmin_db: float | None = None
    lcpeak_db: float | None = None


LEVEL_QUANTITIES = tuple(name for name in _Levels.model_fields if name.endswith("_db"))


class Level(_Levels):
    """One microphone over one interval, a UTC second by default. The time is its start. Silence has no level."""

    kind = "levels"
    key = ("channel",)

    duration_s: float
    """Less than the interval next to a gap."""
    activity: Activity
    """Whether the station itself, or a calibrator, may be heard. Use `none` for environmental noise."""
    clipped: bool
    gap: bool
    """An overflow or another break lies at one end."""
    microphone_fault: bool
    """The microphone failed its last charge-injection check."""
    band_leq_db: Bands
    """Unweighted third octaves from 20 Hz up, to 0.1 dB."""
    laf_history_db: Series = ()
    """LAF every 100 ms, from which the percentiles are made."""


class Rollup(_Levels):
    """The environmental noise at one microphone over a UTC period. The time is its start."""

    kind = "rollups"
    key = ("period", "channel")

    period: Period
    coverage_pct: float
    """The share of the period that counts. Gaps, shots, checks, calibrators and a faulty microphone do not."""
    clipped_s: float
    """Counted, though the true level was higher."""
    lae_db: float | None = None
    """Of the time that counts."""
    la1_db: float | None = None
    """LAF exceeded for 1 % of the time, and so on."""
    la5_db: float | None = None
    la10_db: float | None = None
    la50_db: float | None = None
    la90_db: float | None = None
    la95_db: float | None = None
    la99_db: float | None = None
    laf_deviation_db: float | None = None
    """The standard deviation of LAF."""
    band_leq_db: Bands


class Day(Record):
    """One microphone from one local morning to the next. The time is its start."""

    kind = "days"
    key = ("channel",)

    channel: str
    date: str
    """The local date on which it starts."""
    lday_db: float | None = None
    levening_db: float | None = None
    lnight_db: float | None = None
    lden_db: float | None = None
    """With 5 dB on the evening and 10 dB on the night. Missing if one of the three is; mind their coverage."""
    day_coverage_pct: float
    evening_coverage_pct: float
    night_coverage_pct: float


class History(Record):
    """One microphone over 200 ms of a shot that was sent. The time is the start of those 200 ms."""

    kind = "histories"
    key = ("channel",)

    channel: str
    offset_s: float
    """After the slot."""
    band_leq_db: Bands


# In the order of delivery: after an outage, alerts and results go out before the bulk of the levels.
RECORD_TYPES: dict[str, type[Record]] = {
    record_type.kind: record_type
    for record_type in (
        Alert,
        Transmission,
        Excess,
        Prediction,
        Delay,
        Direction,
        Check,
        Baseline,
        Gap,
        Weather,
        Day,
        Rollup,
        Level,
        History,
    )
}
