"""Records of what the station learns from its shots."""

from typing import Literal

from daemon.records.base import Record

WeatherClass = Literal["all", "downwind", "crosswind", "upwind", "unstable", "neutral", "stable"]


class Fit(Record):
    """The `site` model of one tone at one microphone, with all sensors at work. The time is that of the fit."""

    kind = "fits"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: Literal["fitted", "provisional", "too_little_data"]
    """`provisional`: from less than two weeks of shots."""
    detail: str | None = None
    """What is lacking, or the earlier campaign whose model is still in use."""
    shots: int
    """Those that were `measured` or `below_noise`."""
    below_noise_pct: float | None = None
    rms_db: float | None = None
    """Of the error, by cross-validation in blocks of time."""
    interval_db: float | None = None
    """The mean width of the 90 % interval."""
    inputs: str | None = None
    """What it uses, with commas between."""


class Score(Record):
    """How one model has done over the days before this time. Tones below the noise count as lower bounds."""

    kind = "scores"
    key = ("model", "channel", "frequency_hz", "weather_class")

    model: str
    channel: str
    frequency_hz: float
    weather_class: WeatherClass
    """Each shot is in `all`, in one class of wind (`crosswind` is within ±1 m/s along the path) and in one of
    stability (`neutral` is Pasquill's C-D and D)."""
    duration_s: float
    """How far back it looks."""
    shots: int
    below_noise_pct: float
    bias_db: float | None = None
    """Measured less predicted. This and the next two are missing unless five tones, and a fifth, were measured."""
    rms_db: float | None = None
    """The bias is part of it."""
    coverage_pct: float | None = None
    """Of the 90 % interval, for a model that gives one."""
