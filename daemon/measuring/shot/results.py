"""A shot's results, from its transmission and its receptions. Over a link, they may be computed days later."""

from collections import Counter
from collections.abc import Callable, Sequence

from daemon.config.schema import Config
from daemon.measuring.shot.arrivals import arrival_records
from daemon.measuring.shot.combined import combined_receptions
from daemon.measuring.shot.excess import excess_records
from daemon.records import Delay, Direction, Excess, HeardTone, Profile, Reception, ShotWeather, Transmission
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.storage.archive.items import Item
from daemon.storage.store.store import Store

Predict = Callable[[Sequence[Excess], ShotWeather, Profile | None], object]

SPOILED_ALERT = AlertType(
    "spoiled",
    "A tone, or a window of passive mode, gave no result several times in a row",
    "Check the gain, the windscreen, hum, machines nearby, and the clocks of a link",
)


def shot_results(
    config: Config,
    sent: Transmission,
    receptions: Sequence[Reception],
    tones: Sequence[HeardTone],
    weather: ShotWeather | None,
) -> list[Excess | Delay | Direction]:
    """Returns no results unless the shot was sent, with the tones and times that the receiver expected."""
    counts = Counter(tone.channel for tone in tones)
    usable = [
        each
        for each in receptions
        if each.schedule_version == sent.schedule_version
        and counts[each.channel] == len(sent.sound_powers_db) > 0
        and each.channel in (microphone.name for microphone in config.receivers)
    ]
    if sent.status != "sent" or not usable:
        return []
    air = weather.air if weather else None
    combined = [each for each in combined_receptions(config, usable, tones) if counts[each.channel]]
    return [*excess_records(config, sent, usable + combined, tones, air), *arrival_records(config, sent, usable)]


class Results:
    def __init__(
        self, config: Config, store: Store, alerts: Alerts, predict: Predict, archive: Callable[[Item], None]
    ) -> None:
        self._config, self._store, self._alerts, self._predict, self._archive = config, store, alerts, predict, archive
        self._spoiled: Counter[tuple[str, float]] = Counter()
        alerts.keep_only(["spoiled"], config.result_channels)

    def complete(
        self,
        sent: Transmission,
        receptions: Sequence[Reception],
        tones: Sequence[HeardTone],
        weather: ShotWeather | None,
        profile: Profile | None,
    ) -> None:
        records = shot_results(self._config, sent, receptions, tones, weather)
        self._store.add(sent, *records)
        if measurements := [record for record in records if isinstance(record, Excess)]:
            self._watch(measurements)
            if weather:
                self._predict(measurements, weather, profile)

    def complete_stored(self, sent: Transmission) -> None:
        """Complete a shot with the receptions, tones and weather that were stored for its slot."""
        at, slot_s = self._store.at, sent.time_s
        weather = next(iter(at(ShotWeather, slot_s)), None)
        profile = next((each for each in at(Profile, slot_s) if each.occasion == "shot"), None)
        self.complete(sent, at(Reception, slot_s), at(HeardTone, slot_s), weather, profile)
        if self._config.archive.shots and sent.status == "sent":
            self._archive(Item("transmissions", slot_s, 0, {"transmission": sent.model_dump(mode="json")}))

    def _watch(self, measurements: Sequence[Excess]) -> None:
        """Raise an alert when a tone is clipped, disturbed, masked or has a clock fault in several shots in a row.

        No other check covers this.
        """
        for channel in dict.fromkeys(tone.channel for tone in measurements):
            own, lasting = [tone for tone in measurements if tone.channel == channel], []
            for tone in own:
                key, status = (channel, tone.frequency_hz), "masked" if tone.masked else tone.status
                is_spoiled = status in ("clipped", "disturbed", "masked", "clock_fault")
                self._spoiled[key] = is_spoiled * (self._spoiled[key] + 1)
                if self._spoiled[key] >= self._config.alerts.missed_shots:
                    lasting.append(f"{tone.frequency_hz:g} Hz {status.replace('_', ' ')}")
            if lasting:
                message = f"{channel} has lost tones in {self._config.alerts.missed_shots} shots in a row"
                advice = "Check its gain and windscreen, hum, machines nearby, and the clocks."
                self._alerts.set("spoiled", channel, f"{message} ({', '.join(lasting)}). {advice}")
            elif not any(self._spoiled[channel, tone.frequency_hz] for tone in own):
                self._alerts.clear("spoiled", channel)
