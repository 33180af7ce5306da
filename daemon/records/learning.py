"""Records of what the station learns from its shots."""

from typing import Literal

from daemon.records.base import Record

WeatherClass = Literal["all", "downwind", "crosswind", "upwind", "unstable", "neutral", "stable"]


class Fit(Record):
    """The `site` model for one tone at one microphone, when all sensors work. The time is that of the fit."""

    kind = "fits"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: Literal["fitted", "provisional", "too_little_data"]
    """`provisional`: fitted to less than two weeks of shots."""
    detail: str | None = None
    """Which data is lacking, or the earlier campaign whose model is still in use."""
    shots: int
    """The number of shots in which the tone was `measured` or `below_noise`."""
    below_noise_pct: float | None = None
    rms_db: float | None = None
    """The rms error, from cross-validation in blocks of time."""
    interval_db: float | None = None
    """The mean width of the 90 % prediction interval."""
    inputs: str | None = None
    """The inputs that the model uses, separated by commas."""
    setup_note: str | None = None
    """The [changes of the set-up](site-model.md#when-the-set-up-changes) that limited the fit, or lie within it."""


class Score(Record):
    """The accuracy of one model over the days before this time. Tones below the noise count as lower bounds."""

    kind = "scores"
    key = ("model", "channel", "frequency_hz", "weather_class")

    model: str
    channel: str
    frequency_hz: float
    weather_class: WeatherClass
    """Each shot counts in `all`, in one wind class and in one stability class. `crosswind` means a wind within ±1 m/s
    along the path. `neutral` means the Pasquill classes C-D and D."""
    duration_s: float
    """The length of the period that the score covers. It does not reach back past a change of geometry."""
    shots: int
    below_noise_pct: float
    bias_db: float | None = None
    """The mean of measured minus predicted. This field, `rms_db` and `coverage_pct` are missing unless at least five
    tones, and at least a fifth of the tones, were measured."""
    rms_db: float | None = None
    """The rms error, including the bias."""
    coverage_pct: float | None = None
    """The share of the shots that lie within the model's 90 % interval, for a model that gives one."""
