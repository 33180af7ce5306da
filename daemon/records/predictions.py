"""Records of the models."""

from daemon.records.base import Record
from daemon.records.shots import ExcessStatus
from daemon.records.weather import WeatherSource


class Prediction(Record):
    """What a model expects, beside the measurement. The time is the shot's slot."""

    kind = "predictions"
    key = ("model", "channel", "frequency_hz")

    model: str
    channel: str
    frequency_hz: float
    excess_db: float | None = None
    """Predicted, air absorption included. Missing without weather, or for the reason in `caveats`."""
    air_db: float | None = None
    spread_db: float | None = None
    """The standard deviation of the momentary loss over a turbulent ensemble."""
    lower_db: float | None = None
    """With `upper_db`, the 90 % interval of a model that gives one."""
    upper_db: float | None = None
    measurement_status: ExcessStatus
    measured_db: float | None = None
    """Only if the tone was `measured`."""
    residual_db: float | None = None
    """Measured less predicted. Missing if either is only a lower bound."""
    in_range: bool | None = None
    """Whether the case lies within the model's stated range."""
    caveats: str | None = None
    """How it does not."""
    weather_source: WeatherSource
    temperature_c: float | None = None
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    wind_along_path_m_s: float | None = None
