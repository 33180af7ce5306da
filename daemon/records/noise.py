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
    """One microphone over one interval, a UTC second by default. The time is its start. Silence has no level."""

    kind = "levels"
    key = ("channel",)

    duration_s: float
    """Less than the interval next to a gap."""
    activity: Activity
    """Whether the station itself, a calibrator or someone running `calibrate` may be heard.
    Use `none` for environmental noise."""
    clipped: bool
    gap: bool
    """An overflow or another break lies at one end."""
    microphone_fault: bool
    """The microphone failed its last check, by charge injection or against its neighbours."""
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
