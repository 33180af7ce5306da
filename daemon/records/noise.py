"""Records of the continuous noise monitor."""

from typing import Literal

from daemon.records.base import Bands, Record, Series

Period = Literal["1min", "15min", "1h"]
Activity = Literal["none", "check", "shot", "calibrator"]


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
    """The sound levels at one microphone over one interval, by default a UTC second.

    The time is the start of the interval. Digital silence has no level.
    """

    kind = "levels"
    key = ("channel",)

    duration_s: float
    """The duration of the audio that was measured. Next to a gap, it is shorter than the interval."""
    activity: Activity
    """What the levels may include besides the environment: the station's own check or shot, a calibrator, or a person
    running `calibrate`. For environmental noise, use only the records with `none`."""
    clipped: bool
    gap: bool
    """Whether the audio has an overflow or another break at the start or the end of the interval."""
    microphone_fault: bool
    """Whether the microphone failed its last check, by charge injection or against its neighbours."""
    band_leq_db: Bands
    """The unweighted Leq of each third octave from 20 Hz up, rounded to 0.1 dB."""
    laf_history_db: Series = ()
    """LAF every 100 ms. The percentile levels are computed from it."""


class Rollup(_Levels):
    """The environmental noise at one microphone over a UTC period. The time is its start."""

    kind = "rollups"
    key = ("period", "channel")

    period: Period
    coverage_pct: float
    """The share of the period that was used. Gaps, shots, checks, and times with a calibrator or a faulty microphone
    are left out."""
    clipped_s: float
    """The duration of the clipped intervals. They are included in the levels, although the true level was higher."""
    lae_db: float | None = None
    """The A-weighted sound exposure level of the time that was used."""
    la1_db: float | None = None
    """The LAF that was exceeded for 1 % of the time. The next six fields are the same for other percentages."""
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
    """The day, evening and night levels at one microphone, from one local morning to the next.

    The time is the start.
    """

    kind = "days"
    key = ("channel",)

    channel: str
    date: str
    """The local date on which the day starts."""
    lday_db: float | None = None
    levening_db: float | None = None
    lnight_db: float | None = None
    lden_db: float | None = None
    """Lden, with 5 dB added to the evening and 10 dB to the night. Missing if one of the three levels is missing. Check
    their coverage before you use it."""
    day_coverage_pct: float
    evening_coverage_pct: float
    night_coverage_pct: float
