"""Scores every model's stored predictions against the measurements."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from daemon.modelling.learning.observations import ByTime, Observations, Tone
from daemon.records.learning import Score
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import ColumnStore, Span
from propagation.site.scores import Skill, skills


@dataclass(frozen=True)
class Standing:
    """A model's score. If `frequency_hz` is None, it covers all tones that could be scored."""

    model: str
    frequency_hz: float | None
    weather_class: str
    skill: Skill


def standings(tones: Sequence[Tone], predictions: Mapping[tuple[str, float], ByTime]) -> Iterator[Standing]:
    by_frequency = {tone.frequency_hz: tone.shots for tone in tones}
    for (model, frequency_hz), table in predictions.items():
        if shots := by_frequency.get(frequency_hz):
            predicted = table.at(shots.time_s)
            rows = np.isfinite(predicted["excess_db"])
            for name, skill in skills(shots.take(rows), *(column[rows] for column in predicted.values())).items():
                yield Standing(model, frequency_hz, name, skill)


def overall(each_tone: Sequence[Standing]) -> Iterator[Standing]:
    """Tones are scored separately and then averaged, because each has its own bias and noise."""
    groups = defaultdict(list)
    for standing in each_tone:
        if standing.skill.rms_db is not None:
            groups[standing.model, standing.weather_class].append(standing.skill)
    for (model, weather_class), own in groups.items():
        mean_square = _mean(own, "rms_db", power=2)
        pooled = Skill(
            sum(each.shots for each in own),
            _mean(own, "below_noise_pct") or 0.0,
            _mean(own, "bias_db"),
            mean_square and mean_square**0.5,
            _mean(own, "coverage_pct"),
        )
        yield Standing(model, None, weather_class, pooled)


def _mean(own: Sequence[Skill], name: str, power: int = 1) -> float | None:
    known = [each for each in own if getattr(each, name) is not None]
    values, weights = [getattr(each, name) ** power for each in known], [each.shots for each in known]
    return float(np.average(values, weights=weights)) if known else None


def score_records(store_path: Path, channel: str, time_s: float, duration_s: float) -> list[Score]:
    with ColumnStore(store_path) as store:
        seen = Observations(store, Span(time_s - duration_s, time_s), SetupHistory.load(store))
        tones, predictions = list(seen.tones(channel)), seen.predictions(channel)
    shared = {"time_s": time_s, "channel": channel, "duration_s": time_s - seen.span_of(channel).start_s}
    rows = (asdict(standing) for standing in standings(tones, predictions))
    return [Score.model_validate(row.pop("skill") | row | shared) for row in rows]
