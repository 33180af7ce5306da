"""Everything that the station knows, as records.

The store's tables, InfluxDB's points, MQTT's messages, the exports and docs/records.md are all derived from these
classes. A field added later needs a default, which rows from before it then get.
"""

from daemon.records import learning, predictions
from daemon.records.base import Record
from daemon.records.health import Alert, Baseline, Calibration, Check, CheckName, CheckStatus, Gap, GapCause, Health
from daemon.records.noise import LEVEL_QUANTITIES, Activity, Day, Level, Period, Rollup
from daemon.records.predictions import Prediction
from daemon.records.shots import (
    Delay,
    DelayStatus,
    Direction,
    Excess,
    ExcessStatus,
    HeardTone,
    History,
    Loss,
    Reception,
    Transmission,
)
from daemon.records.weather import Mast, Profile, ShotWeather, Turbulence, UpperAir, Weather, WeatherSource

__all__ = [
    "LEVEL_QUANTITIES",
    "RECORD_TYPES",
    "Activity",
    "Alert",
    "Baseline",
    "Calibration",
    "Check",
    "CheckName",
    "CheckStatus",
    "Day",
    "Delay",
    "DelayStatus",
    "Direction",
    "Excess",
    "ExcessStatus",
    "Gap",
    "GapCause",
    "Health",
    "HeardTone",
    "History",
    "Level",
    "Loss",
    "Mast",
    "Period",
    "Prediction",
    "Profile",
    "Reception",
    "Record",
    "Rollup",
    "ShotWeather",
    "Transmission",
    "Turbulence",
    "UpperAir",
    "Weather",
    "WeatherSource",
]

# In the order of delivery: after an outage, alerts and results go out before the bulk of the levels.
_KINDS: tuple[type[Record], ...] = (
    Alert,
    Transmission,
    Excess,
    Loss,
    *predictions.KINDS,
    Delay,
    Direction,
    Check,
    Baseline,
    Calibration,
    Gap,
    Health,
    Reception,
    HeardTone,
    ShotWeather,
    *learning.KINDS,
    Weather,
    Turbulence,
    Mast,
    Profile,
    UpperAir,
    Day,
    Rollup,
    Level,
    History,
)
RECORD_TYPES = {record_type.kind: record_type for record_type in _KINDS}
