"""Raises an alert when the station lacks the air temperature or humidity, which every model needs."""

from collections.abc import Collection, Sequence

from acquisition.clock import Clock
from acquisition.instruments.sample import AIR_QUANTITIES, AirQuantity
from daemon.config.schema import Config
from daemon.measuring.weather.feed import WeatherFeed
from daemon.runtime.alerts import Alerts
from daemon.runtime.stopwatch import Stopwatch

_ALERT_AFTER_S = 90.0  # A WXT sends its temperature and humidity once a minute, unless it is set otherwise.
_ASSUMED_KEYS = {"temperature": "assumed_temperature_c", "humidity": "assumed_relative_humidity_pct"}


def needed_from_instruments(config: Config) -> list[AirQuantity]:
    """The quantities that the predictions need and for which the config has no assumed value."""
    if not (config.prediction.physical_models and config.receivers and (config.source or config.passive)):
        return []
    return [each for each in AIR_QUANTITIES if getattr(config.prediction, _ASSUMED_KEYS[each]) is None]


def never_measured(config: Config) -> list[AirQuantity]:
    """The needed quantities that none of the configured instruments can measure."""
    instruments = config.weather.instruments
    return [each for each in needed_from_instruments(config) if not any(each in one.may_give for one in instruments)]


def describe_lack(lacking: Collection[AirQuantity]) -> str:
    keys = " and ".join(f"prediction.{_ASSUMED_KEYS[each]}" for each in lacking)
    return (
        f"No instrument gives the {' or the '.join(lacking)}, so the predictions are empty. "
        f"Check what the instruments send, add one, or set {keys}."
    )


class AirWatch:
    """Raises no alert because of an instrument that sends nothing at all. That case has its own alert."""

    def __init__(self, config: Config, feeds: Sequence[WeatherFeed], alerts: Alerts, clock: Clock) -> None:
        self._feeds, self._alerts, self._clock = feeds, alerts, clock
        self._lacking_for = {quantity: Stopwatch(clock) for quantity in needed_from_instruments(config)}

    def step(self) -> None:
        now_s = self._clock.now_s()
        absent = [each for each in self._lacking_for if not any(feed.gives(each, now_s) for feed in self._feeds)]
        for quantity, stopwatch in self._lacking_for.items():
            if quantity not in absent or not all(
                feed.is_flowing(now_s) for feed in self._feeds_that_may_give(quantity)
            ):
                stopwatch.reset()
        if lacking := [each for each in absent if self._has_waited_for(each, now_s)]:
            self._alerts.set("air", "predictions", describe_lack(lacking))
        elif not absent:
            self._alerts.clear("air", "predictions")

    def _feeds_that_may_give(self, quantity: AirQuantity) -> list[WeatherFeed]:
        return [feed for feed in self._feeds if quantity in feed.may_give]

    def _has_waited_for(self, quantity: AirQuantity, now_s: float) -> bool:
        """Whether the quantity is overdue, although every instrument that may give it kept sending other readings."""
        overdue_s = self._lacking_for[quantity].elapsed_s - _ALERT_AFTER_S
        return overdue_s >= 0 and all(
            feed.has_spoken_since(now_s - overdue_s) for feed in self._feeds_that_may_give(quantity)
        )
