"""The stored shots as arrays, each with its weather."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from daemon.config.prediction import SITE_MODEL
from daemon.records import Excess, Prediction, Profile, ShotWeather
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import Columns, ColumnStore, Span
from daemon.storage.store.site_facts import SiteFacts
from propagation.site.inputs import INPUTS, WIND_HEIGHT_M, WINDS, Floats, Shots, stability_index, wind_gain

SITE = SITE_MODEL
_AS_STORED = [name for name in INPUTS if name in ShotWeather.model_fields]
_TEXTS = ["source", "pasquill_class"]
_NUMBERS = [*_AS_STORED, "wind_height_m"]
_PREDICTED = ("excess_db", "lower_db", "upper_db")


def weather_inputs(weather: Columns, facts: SiteFacts) -> dict[str, Floats]:
    inputs = {name: weather[name] for name in _AS_STORED}
    # When an anemometer fails, the wind comes from another height.
    gain = wind_gain(np.nan_to_num(weather["wind_height_m"], nan=WIND_HEIGHT_M), facts.roughness_m)
    for name in WINDS:
        inputs[name] = gain * inputs[name]
    for name, value in facts.assumed.items():
        inputs[name] = np.where((weather["source"] != "measured") & (inputs[name] == value), np.nan, inputs[name])
    classes = weather["pasquill_class"].tolist()
    indices = {name: stability_index(name) for name in set(classes) if isinstance(name, str)}
    return inputs | {"stability_index": np.array([indices.get(name, np.nan) for name in classes], dtype=float)}


def inputs_of_shot(weather: ShotWeather, facts: SiteFacts) -> dict[str, float]:
    values = vars(weather)
    columns: Columns = {name: np.array([values[name]], dtype=float) for name in _NUMBERS}
    columns |= {name: np.array([values[name]], dtype=object) for name in _TEXTS}
    return {name: float(column[0]) for name, column in weather_inputs(columns, facts).items()}


class ByTime:
    """Columns that can be looked up by time. If two rows have the same time, the later row is used."""

    def __init__(self, time_s: Floats, columns: Mapping[str, Floats]) -> None:
        order = np.argsort(time_s, kind="stable")
        self._time_s = np.append(-np.inf, time_s[order])
        self._columns = {name: np.append(np.nan, values[order]) for name, values in columns.items()}

    def at(self, time_s: Floats) -> dict[str, Floats]:
        rows = np.searchsorted(self._time_s, time_s, side="right") - 1
        rows[self._time_s[rows] != time_s] = 0
        return {name: values[rows] for name, values in self._columns.items()}


@dataclass(frozen=True)
class Tone:
    """`shots` holds only the shots that are usable for training, and `details` their other columns.

    `statuses` counts all shots, usable or not.
    """

    frequency_hz: float
    shots: Shots
    details: dict[str, Floats]
    statuses: dict[str, int]


class Observations:
    """With a `history`, each microphone has only the shots since its geometry last changed."""

    def __init__(self, store: ColumnStore, span: Span, history: SetupHistory | None = None) -> None:
        self.store, self.span, self.facts, self._history = store, span, SiteFacts.load(store), history
        weather = store.columns(ShotWeather, ["time_s", *_TEXTS, *_NUMBERS], span)
        self.weather = ByTime(weather["time_s"], weather_inputs(weather, self.facts))
        profiles = store.columns(Profile, ["time_s", "curvature_per_m"], span, occasion="shot")
        self._profiles = ByTime(profiles.pop("time_s"), profiles)

    def span_of(self, channel: str) -> Span:
        return self._history.since_last_move(channel, self.span) if self._history else self.span

    def tones(self, channel: str, *details: str, through_id: float = np.inf) -> Iterator[Tone]:
        names = ["id", "time_s", "frequency_hz", "status", "excess_db", *details]
        table = self.store.columns(Excess, names, self.span_of(channel), channel=channel)
        for frequency_hz in np.unique(table["frequency_hz"]).tolist():
            # Reversed, so that the later record is used if a shot was stored twice.
            rows = np.flatnonzero((table["frequency_hz"] == frequency_hz) & (table["id"] <= through_id))[::-1]
            rows = rows[np.unique(table["time_s"][rows], return_index=True)[1]]
            status = table["status"][rows]
            statuses = {name: int((status == name).sum()) for name in set(status)}
            rows = rows[((status == "measured") | (status == "below_noise")) & np.isfinite(table["excess_db"][rows])]
            time_s = table["time_s"][rows]
            inputs = self.weather.at(time_s) | self._profiles.at(time_s)
            shots = Shots(time_s, table["excess_db"][rows], table["status"][rows] == "below_noise", inputs)
            yield Tone(frequency_hz, shots, {name: table[name][rows] for name in details}, statuses)

    def shots_with_base(
        self, channel: str, base_model: str | None, through_id: float = np.inf
    ) -> list[tuple[float, Shots]]:
        """Each frequency with its shots. The stored predictions of the base model are their input `base_db`."""
        bases = self.predictions(channel, model=base_model) if base_model else {}
        found = []
        for tone in self.tones(channel, through_id=through_id):
            shots = tone.shots
            if base := bases.get((base_model or "", tone.frequency_hz)):
                shots = replace(shots, inputs={**shots.inputs, "base_db": base.at(shots.time_s)["excess_db"]})
            found.append((tone.frequency_hz, shots))
        return found

    def predictions(self, channel: str, **equal: str) -> dict[tuple[str, float], ByTime]:
        """The stored predictions for this channel, keyed by model and frequency."""
        names = ["time_s", "model", "frequency_hz", *_PREDICTED]
        table = self.store.columns(Prediction, names, self.span_of(channel), channel=channel, **equal)
        found = {}
        for model in dict.fromkeys(table["model"]):
            of_model = table["model"] == model
            for frequency_hz in np.unique(table["frequency_hz"][of_model]).tolist():
                rows = np.flatnonzero(of_model & (table["frequency_hz"] == frequency_hz))
                found[model, frequency_hz] = ByTime(
                    table["time_s"][rows], {name: table[name][rows] for name in _PREDICTED}
                )
        return found
