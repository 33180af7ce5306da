"""No model can predict without the air's temperature and humidity. This says when a station lacks one."""

from collections.abc import Collection, Sequence

from acquisition.clock import Clock
from acquisition.instruments.sample import AIR_QUANTITIES, AirQuantity
from daemon.config.schema import Config
from daemon.measuring.weather.feed import WeatherFeed
from daemon.runtime.alerts import Alerts
from daemon.runtime.stopwatch import Stopwatch

_PATIENCE_S = 90.0  # A WXT sends its temperature and humidity once a minute, unless it is set otherwise.
_ASSUMED_KEYS = {"temperature": "assumed_temperature_c", "humidity": "assumed_relative_humidity_pct"}


def needed_from_instruments(config: Config) -> list[AirQuantity]:
    """What the station's predictions need, and its config does not assume."""
    if not (config.prediction.physical_models and config.receivers and (config.source or config.passive)):
        return []
    return [each for each in AIR_QUANTITIES if getattr(config.prediction, _ASSUMED_KEYS[each]) is None]


def never_measured(config: Config) -> list[AirQuantity]:
    """What is needed, and none of the configured instruments can give."""
    instruments = config.weather.instruments
    return [each for each in needed_from_instruments(config) if not any(each in one.may_give for one in instruments)]


def describe_lack(lacking: Collection[AirQuantity]) -> str:
    keys = " and ".join(f"prediction.{_ASSUMED_KEYS[each]}" for each in lacking)
    return (
        f"No instrument gives the {' or the '.join(lacking)}, so the predictions are empty. "
        f"Check what the instruments send, add one, or set {keys}."
    )


class AirWatch:
    """It does not speak for an instrument that has fallen silent, which has an alert of its own."""

    def __init__(self, config: Config, feeds: Sequence[WeatherFeed], alerts: Alerts, clock: Clock) -> None:
        self._feeds, self._alerts, self._clock = feeds, alerts, clock
        self._lacking_for = {quantity: Stopwatch(clock) for quantity in needed_from_instruments(config)}

    def step(self) -> None:
        now_s = self._clock.now_s()
        absent = [each for each in self._lacking_for if not any(feed.gives(each, now_s) for feed in self._feeds)]
        for quantity, stopwatch in self._lacking_for.items():
            if quantity not in absent or not all(feed.is_flowing(now_s) for feed in self._able(quantity)):
                stopwatch.reset()
        if lacking := [each for each in absent if self._has_waited_for(each, now_s)]:
            self._alerts.set("air", "predictions", describe_lack(lacking))
        elif not absent:
            self._alerts.clear("air", "predictions")

    def _able(self, quantity: AirQuantity) -> list[WeatherFeed]:
        return [feed for feed in self._feeds if quantity in feed.may_give]

    def _has_waited_for(self, quantity: AirQuantity, now_s: float) -> bool:
        """And every instrument that might give it has sent other readings for all that time."""
        overdue_s = self._lacking_for[quantity].elapsed_s - _PATIENCE_S
        return overdue_s >= 0 and all(feed.has_spoken_since(now_s - overdue_s) for feed in self._able(quantity))
