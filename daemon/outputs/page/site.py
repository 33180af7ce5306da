"""The part of the config that the page needs. It is sent to browsers unchanged, so it must hold no secret."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from daemon.config.schema import Config

Mode = Literal["shots", "source", "receiver", "passive", "noise"]


@dataclass(frozen=True)
class Channel:
    name: str
    role: str
    distance_m: float | None


@dataclass(frozen=True)
class Site:
    """`interval_s` is the time from one shot or window to the next."""

    station: str
    mode: Mode
    peer: str | None
    distance_m: float | None
    bearing_deg: float | None
    channels: list[Channel]
    frequencies_hz: list[float]
    models: list[str]
    instruments: list[str]
    destinations: dict[str, list[str]]
    interval_s: float | None
    levels_interval_s: float
    weather_period_s: float
    model_titles: dict[str, str] = field(default_factory=dict)  # of all models, in the order of their colours

    @property
    def default_channel(self) -> str:
        return next((each for each in self.channels if each.role == "receiver"), self.channels[0]).name


def describe_site(config: "Config") -> Site:
    from daemon.config.prediction import SITE_MODEL
    from propagation.models.registry import MODELS

    mode: Mode = "noise"
    frequencies_hz, interval_s, path = [], None, config.path
    if config.source:
        mode = config.link.role if config.link else "shots"
        frequencies_hz, interval_s = list(config.source.frequencies_hz), config.shot.interval_s
    elif config.passive:
        mode = "passive"
        frequencies_hz, interval_s = list(config.passive.spectrum.frequencies_hz), config.window_interval_s
    placed = [*config.receivers, config.monitor, config.reference] if path else []
    return Site(
        station=config.station.name,
        mode=mode,
        peer=config.link.peer if config.link else None,
        distance_m=path.distance_m if path else None,
        bearing_deg=path.bearing_deg if path else None,
        channels=[
            Channel(each.name, each.role, round(config.distance_m(each), 1) if each in placed else None)
            for each in config.microphones
        ]
        + [
            Channel(each.name, "combined", round(each.mean_path(path).straight_distance_m, 1))
            for each in config.combinations
            if path
        ],
        frequencies_hz=frequencies_hz,
        models=config.prediction.models,
        instruments=[each.name for each in config.weather.instruments],
        destinations={each.name: each.kinds for each in config.destinations},
        interval_s=interval_s,
        levels_interval_s=config.levels.interval_s,
        weather_period_s=config.weather.period_s,
        model_titles={SITE_MODEL: "Site model"} | {name: entry.title or name for name, entry in MODELS.items()},
    )
