"""The scores of a model's predictions. The loss of a tone below the noise counts as a lower bound."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from propagation.site.censored import is_enough
from propagation.site.completion import complete
from propagation.site.inputs import Flags, Floats, Shots

_CROSSWIND_M_S = 1.0


@dataclass(frozen=True)
class Skill:
    shots: int
    below_noise_pct: float
    bias_db: float | None = None
    rms_db: float | None = None
    coverage_pct: float | None = None


def weather_classes(inputs: Mapping[str, Floats]) -> dict[str, Flags]:
    """A shot whose wind or stability is unknown is in none of those classes."""
    along, stability = inputs["wind_along_path_m_s"], inputs["stability_index"]
    return {
        "all": np.ones(len(along), dtype=bool),
        "downwind": along > _CROSSWIND_M_S,
        "crosswind": np.abs(along) <= _CROSSWIND_M_S,
        "upwind": along < -_CROSSWIND_M_S,
        "unstable": stability <= 3,
        "neutral": (stability > 3) & (stability <= 4),
        "stable": stability > 4,
    }


def skills(shots: Shots, predicted_db: Floats, lower_db: Floats, upper_db: Floats) -> dict[str, Skill]:
    """The scores for each class of weather that has shots. The interval is NaN for a model that gives none."""
    has_interval = upper_db > lower_db
    completed = complete(shots, [predicted_db], [np.log(np.where(has_interval, upper_db - lower_db, np.nan))])
    found = {}
    for name, rows in weather_classes(shots.inputs).items():
        if not rows.any():
            continue
        bias_db = rms_db = coverage_pct = None
        if completed and is_enough(shots.below_noise[rows]):
            bias_db, deviation_db = completed.take(rows).moments(predicted_db[rows])
            rms_db = math.hypot(bias_db, deviation_db)
            if is_enough(shots.below_noise[given := rows & has_interval]):
                coverage_pct = 100 * completed.take(given).share_within(lower_db[given], upper_db[given])
        found[name] = Skill(int(rows.sum()), 100 * float(shots.below_noise[rows].mean()), bias_db, rms_db, coverage_pct)
    return found
