"""The record types, which hold all of the station's data.

The store's tables, InfluxDB's points, MQTT's messages, the exports and docs/records.md are all derived from these
classes. A new field needs a default, which older rows then get. A new class with a `kind` is found automatically in
any file of this folder.
"""

from importlib import import_module
from pkgutil import iter_modules

from daemon.records.base import Record
from daemon.records.configs import StoredConfig
from daemon.records.health import Alert, Baseline, Calibration, Check, CheckName, CheckStatus, Gap, GapCause, Health
from daemon.records.learning import Fit, Score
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
    "StoredConfig",
    "Transmission",
    "Turbulence",
    "UpperAir",
    "Weather",
    "WeatherSource",
]

# The order of delivery. After an outage, alerts and results are sent before the many levels. Kinds that are in neither
# list are sent between the two.
_SENT_FIRST: tuple[type[Record], ...] = (
    Alert, Transmission, Excess, Loss, Prediction, Delay, Direction, Check, Baseline, Calibration, Gap, Health,
    Reception, HeardTone, ShotWeather, Fit, Score, Weather, Turbulence, Mast, Profile, UpperAir,
)  # fmt: skip
_SENT_LAST: tuple[type[Record], ...] = (Day, Rollup, Level, History)


def _record_types() -> dict[str, type[Record]]:
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
    found = (each for module in modules for each in vars(module).values() if isinstance(each, type))
    others = [each for each in found if issubclass(each, Record) and "kind" in vars(each) and each not in _SENT_LAST]
    by_kind: dict[str, type[Record]] = {}
    for record_type in (*_SENT_FIRST, *others, *_SENT_LAST):
        if by_kind.setdefault(record_type.kind, record_type) is not record_type:
            raise TypeError(f"two record classes have the kind {record_type.kind!r}")
    return by_kind


RECORD_TYPES = _record_types()
