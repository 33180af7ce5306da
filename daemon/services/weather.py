"""The weather of this moment, from the instruments that have fresh data."""

from collections.abc import Mapping
from dataclasses import dataclass

from acquisition.clock import Clock
from acquisition.instruments.sample import WeatherSample
from acquisition.ports.port import Port
from daemon.config.schema import Config
from daemon.records import WeatherSource
from daemon.services.alerts import Alerts
from daemon.services.weather_feed import WeatherFeed, along_path_m_s
from daemon.store.store import Store
from propagation.air import STANDARD_PRESSURE_HPA, Air


@dataclass(frozen=True)
class LiveWeather:
    """`source` says where the air's temperature, humidity and pressure came from."""

    air: Air | None
    source: WeatherSource
    wind_speed_m_s: float | None
    wind_along_path_m_s: float | None


class WeatherService:
    def __init__(self, config: Config, ports: Mapping[str, Port], store: Store, alerts: Alerts, clock: Clock) -> None:
        self._assumed, self._clock = config.prediction, clock
        self._bearing_deg = config.path.bearing_deg if config.path else None
        self._feeds = [
            WeatherFeed(
                instrument, config.weather, self._bearing_deg, ports[instrument.name], store, alerts, clock.now_s()
            )
            for instrument in config.weather.instruments
        ]
        alerts.keep_only(["weather"], ports)

    def step(self) -> None:
        for feed in self._feeds:
            feed.step(self._clock.now_s())

    def flush(self) -> None:
        for feed in self._feeds:
            feed.finish_period(self._clock.now_s())

    def now(self) -> LiveWeather:
        """Each quantity comes from the first instrument that has it."""
        each = [feed.running_means(self._clock.now_s()) for feed in self._feeds]
        means = WeatherSample(*(_first(*column) for column in zip(*each, strict=True)))
        temperature_c = _first(means.temperature_c, means.sonic_temperature_c, self._assumed.assumed_temperature_c)
        humidity_pct = _first(means.relative_humidity_pct, self._assumed.assumed_relative_humidity_pct)

        air: Air | None = None
        source: WeatherSource = "missing"
        if temperature_c is not None and humidity_pct is not None:
            air = Air(temperature_c, min(humidity_pct, 100), means.pressure_hpa or STANDARD_PRESSURE_HPA)
            measured = (means.temperature_c, means.relative_humidity_pct, means.pressure_hpa)
            source = "partly_assumed" if None in measured else "measured"
        return LiveWeather(air, source, means.wind_speed_m_s, along_path_m_s(means, self._bearing_deg))


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)
