"""The parts of the config that the analysis needs. They are saved in the store, so that a data folder is enough."""

from contextlib import suppress
from datetime import UTC, datetime, time
from typing import Self

from pydantic import BaseModel

from daemon.config.schema import Config
from daemon.storage.store.columns import Span
from daemon.storage.store.store import Store
from propagation.site.inputs import DAY_S
from propagation.site.model import Geometry

_SETTING = "site_facts"


class SiteFacts(BaseModel):
    station: str = "station"
    time_zone: str = "UTC"
    period_hours: tuple[int, int, int] = (7, 19, 23)  # at which the day, the evening and the night begin
    roughness_m: float = 0.1
    assumed: dict[str, float] = {}
    base_model: str | None = None
    history_days: float = 1096
    learn_from_s: float = 0
    paths: dict[str, Geometry] = {}

    @classmethod
    def of(cls, config: Config) -> Self:
        levels, prediction, learning = config.levels, config.prediction, config.site_model
        assumed = {
            "temperature_c": prediction.assumed_temperature_c,
            "relative_humidity_pct": prediction.assumed_relative_humidity_pct,
        }
        paths = {each.name: config.path.to(each) for each in config.receivers} if config.path else {}
        paths |= {each.name: each.mean_path(config.path) for each in config.combinations if config.path}
        return cls(
            station=config.station.name,
            time_zone=config.station.time_zone,
            period_hours=(levels.day_from_hour, levels.evening_from_hour, levels.night_from_hour),
            roughness_m=config.weather.roughness_m,
            assumed={name: value for name, value in assumed.items() if value is not None},
            base_model=learning.base_model,
            history_days=learning.history_days,
            learn_from_s=datetime.combine(learning.learn_from, time(), UTC).timestamp() if learning.learn_from else 0,
            paths={name: Geometry.model_validate(path, from_attributes=True) for name, path in paths.items()},
        )

    @classmethod
    def load(cls, store: Store) -> Self:
        settings = store.settings()
        with suppress(KeyError, ValueError):  # The setting is missing or damaged; the next start saves it again.
            return cls.model_validate_json(settings[_SETTING])
        return cls(station=settings.get("station", "station"))

    def save(self, store: Store) -> None:
        store.save_settings({_SETTING: self.model_dump_json()})

    def history(self, until_s: float) -> Span:
        """The time span from which a fit at `until_s` learns."""
        return Span(max(self.learn_from_s, until_s - self.history_days * DAY_S))
