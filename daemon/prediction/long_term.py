"""Long-term loss by day, evening and night, weighted by the weather that a station has recorded."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from statistics import fmean
from typing import NamedTuple
from zoneinfo import ZoneInfo

from daemon.config.path import PathConfig
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.records import Mast, Profile
from daemon.store.store import Store
from propagation.air import Air
from propagation.case import Case, total
from propagation.models.model import Cost, Model

PERIODS = ("day", "evening", "night")
_SAME_BEARING_DEG = 10


class State(NamedTuple):
    winter: bool
    profile_class: int
    favourable: bool


class _HourOfYear(NamedTuple):
    """In local time. Each counts once, so that a season that was recorded twice does not weigh double."""

    month: int
    day: int
    hour: int


@dataclass(frozen=True)
class Climate:
    """For each of PERIODS: each state's share of the time, the mean air, and the hours that it has in a day."""

    shares: dict[str, dict[State, float]]
    air: dict[str, Air]
    hours: tuple[int, int, int]
    covered_days: float

    def favourable_pct(self, period: str) -> float:
        return 100.0 * sum(share for state, share in self.shares[period].items() if state.favourable)


def read_climate(store: Store, station: Config, path: PathConfig, usual_air: Air) -> Climate:
    """`usual_air` fills in what the station has not measured."""
    _require_same_bearing(station, path)
    levels, zone = station.levels, ZoneInfo(station.station.time_zone)
    states, readings = _states(store, zone, path), _air_readings(store, zone)
    day = range(levels.day_from_hour, levels.evening_from_hour)
    evening = range(levels.evening_from_hour, levels.night_from_hour)
    night = [hour for hour in range(24) if hour not in day and hour not in evening]

    shares, air = {}, {}
    for period, hours in zip(PERIODS, (day, evening, night), strict=True):
        seen = [each for when, each in states.items() if when.hour in hours]
        if not seen:
            raise StationError(f"{store.path.parent} holds no sound-speed profile yet for the {period}")
        shares[period] = _shares(seen)
        means = {
            name: [fmean(values) for when, values in by_hour.items() if when.hour in hours]
            for name, by_hour in readings.items()
        }
        air[period] = replace(usual_air, **{name: fmean(values) for name, values in means.items() if values})
    return Climate(shares, air, (len(day), len(evening), len(night)), len(states) / 24)


def weighted_cases(case: Case, path: PathConfig, climate: Climate, period: str) -> dict[Case, float]:
    """The case in each state that this period has seen, with its share of the time."""
    cases: dict[Case, float] = defaultdict(float)
    for state, share in climate.shares[period].items():
        conditions = replace(
            case.conditions, air=climate.air[period], wind_along_path_m_s=None, profile=None, turbulence=None
        )
        if case.model == "harmonoise":
            conditions = replace(conditions, profile_class=state.profile_class)
        else:
            settings = replace(conditions.settings, favourable_share=float(state.favourable))
            conditions = replace(conditions, settings=settings)
        cases[replace(case, paths=(path.in_season(winter=state.winter),), conditions=conditions)] += share
    return cases


def table_cost(cases: Iterable[Case], air: Air, model: Model) -> Cost:
    """Cases that differ only in their air share one run of the wave model."""
    distinct = {replace(case, conditions=replace(case.conditions, air=air)) for case in cases}
    return total([case.cost(model) for case in distinct])


def _hour_of_year(time_s: float, zone: ZoneInfo) -> _HourOfYear:
    moment = datetime.fromtimestamp(time_s, zone)
    return _HourOfYear(moment.month, moment.day, moment.hour)


def _states(store: Store, zone: ZoneInfo, path: PathConfig) -> dict[_HourOfYear, list[State]]:
    states = defaultdict(list)
    for profile in (entry.record for entry in store.all(Profile)):
        if profile.occasion == "period" and profile.profile_class and profile.curvature_per_m is not None:
            state = State(path.is_winter(profile.time_s), profile.profile_class, profile.curvature_per_m > 0)
            states[_hour_of_year(profile.time_s, zone)].append(state)
    return states


def _air_readings(store: Store, zone: ZoneInfo) -> dict[str, dict[_HourOfYear, list[float]]]:
    """By the names of the fields of `Air`."""
    readings: dict[str, dict[_HourOfYear, list[float]]] = {name: defaultdict(list) for name in Air.__annotations__}
    for mast in (entry.record for entry in store.all(Mast)):
        for name, by_hour in readings.items():
            if (value := getattr(mast, name)) is not None:
                by_hour[_hour_of_year(mast.time_s, zone)].append(value)
    return readings


def _shares(hours: list[list[State]]) -> dict[State, float]:
    shares: dict[State, float] = defaultdict(float)
    for states in hours:
        for state in states:
            shares[state] += 1 / len(states) / len(hours)
    return shares


def _require_same_bearing(station: Config, path: PathConfig) -> None:
    if station.path is None or station.path.bearing_deg is None:
        raise StationError("--long-term: the station has no [path], so it records no profiles")
    recorded_deg = station.path.bearing_deg
    if path.bearing_deg is not None and abs((path.bearing_deg - recorded_deg + 180) % 360 - 180) > _SAME_BEARING_DEG:
        raise StationError(
            f"path.bearing_deg: the station's profiles hold toward {recorded_deg:g}°, not {path.bearing_deg:g}°"
        )
