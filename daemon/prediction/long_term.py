"""Long-term loss by day, evening and night, weighted by the weather that a station has recorded."""

from collections import Counter, defaultdict
from collections.abc import Iterator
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
from propagation.models.model import Cost

PERIODS = ("day", "evening", "night")
_SAME_BEARING_DEG = 10


class State(NamedTuple):
    winter: bool
    profile_class: int
    favourable: bool


@dataclass(frozen=True)
class Climate:
    """For each of PERIODS: how often each state was seen, and the mean air."""

    counts: dict[str, Counter[State]]
    air: dict[str, Air]
    hours: tuple[int, int, int]
    recorded_days: float

    def favourable_pct(self, period: str) -> float:
        return (
            100
            * sum(count for state, count in self.counts[period].items() if state.favourable)
            / self.counts[period].total()
        )


def read_climate(store: Store, station: Config, path: PathConfig, usual_air: Air) -> Climate:
    """`usual_air` fills in what the station has not measured."""
    _require_same_bearing(station, path)
    levels, zone = station.levels, ZoneInfo(station.station.time_zone)

    def period_at(time_s: float) -> str:
        hour = datetime.fromtimestamp(time_s, zone).hour
        if not levels.day_from_hour <= hour < levels.night_from_hour:
            return "night"
        return "day" if hour < levels.evening_from_hour else "evening"

    counts: dict[str, Counter[State]] = {period: Counter() for period in PERIODS}
    for profile in (entry.record for entry in store.all(Profile)):
        if profile.occasion == "period" and profile.profile_class and profile.curvature_per_m is not None:
            state = State(path.is_winter(profile.time_s), profile.profile_class, profile.curvature_per_m > 0)
            counts[period_at(profile.time_s)][state] += 1
    if missing := [period for period in PERIODS if not counts[period]]:
        raise StationError(f"{store.path.parent} holds no sound-speed profile yet for the {' or the '.join(missing)}")

    readings: dict[tuple[str, str], list[float]] = defaultdict(list)
    for mast in (entry.record for entry in store.all(Mast)):
        for name in vars(usual_air):
            if (value := getattr(mast, name)) is not None:
                readings[period_at(mast.time_s), name].append(value)
    air = {
        period: Air(**{name: fmean(readings[period, name] or [usual]) for name, usual in vars(usual_air).items()})
        for period in PERIODS
    }
    day_h, evening_h = (
        levels.evening_from_hour - levels.day_from_hour,
        levels.night_from_hour - levels.evening_from_hour,
    )
    recorded_days = sum(each.total() for each in counts.values()) * station.weather.period_s / 86400
    return Climate(counts, air, (day_h, evening_h, 24 - day_h - evening_h), recorded_days)


def weighted_cases(case: Case, path: PathConfig, climate: Climate, period: str) -> Counter[Case]:
    """The case in each state that this period has seen, as often as it was seen."""
    cases: Counter[Case] = Counter()
    for state, count in climate.counts[period].items():
        conditions = replace(case.conditions, air=climate.air[period], wind_along_path_m_s=None, turbulence=None)
        if case.model == "harmonoise":
            conditions = replace(conditions, profile_class=state.profile_class)
        else:
            settings = replace(conditions.settings, favourable_share=float(state.favourable))
            conditions = replace(conditions, settings=settings)
        cases[replace(case, paths=(path.in_season(winter=state.winter),), conditions=conditions)] += count
    return cases


def table_cost(cases: Iterator[Case], air: Air) -> Cost:
    """Cases that differ only in their air share one run of the wave model."""
    return total(
        [each.cost() for each in {replace(case, conditions=replace(case.conditions, air=air)) for case in cases}]
    )


def _require_same_bearing(station: Config, path: PathConfig) -> None:
    if station.path is None or station.path.bearing_deg is None:
        raise StationError("--long-term: the station has no [path], so it records no profiles")
    recorded_deg = station.path.bearing_deg
    if path.bearing_deg is not None and abs((path.bearing_deg - recorded_deg + 180) % 360 - 180) > _SAME_BEARING_DEG:
        raise StationError(
            f"path.bearing_deg: the station's profiles hold toward {recorded_deg:g}°, not {path.bearing_deg:g}°"
        )
