"""How well a model did, with the tones below the noise counted as what they are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from propagation.site import censored
from propagation.site.inputs import Flags, Floats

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


def skill(excess_db: Floats, below_noise: Flags, predicted_db: Floats, lower_db: Floats, upper_db: Floats) -> Skill:
    """The interval is NaN for a model that gives none."""
    shots, below_noise_pct = len(excess_db), 100 * float(below_noise.mean())
    if not censored.is_enough(below_noise):
        return Skill(shots, below_noise_pct)
    bias_db, deviation_db = censored.normal(excess_db - predicted_db, below_noise)
    coverage_pct = None
    given = upper_db > lower_db
    if censored.is_enough(below_noise[given]):
        places = (excess_db - lower_db)[given] / (upper_db - lower_db)[given]
        coverage_pct = 100 * _share_within(places, below_noise[given])
    return Skill(shots, below_noise_pct, bias_db, math.hypot(bias_db, deviation_db), coverage_pct)


def _share_within(places: Floats, bounded: Flags) -> float:
    """Between 0 and 1. A bound below 1 decides nothing, and counts by its chance under a normal fit to them all."""
    measured, open_ended = places[~bounded], places[bounded & (places < 1)]
    mean, deviation = censored.normal(places, bounded)

    def log_beyond(place: Floats | float) -> Floats:
        return np.asarray(special.log_ndtr((mean - place) / max(deviation, 1e-9)))

    known = log_beyond(open_ended)
    chances = np.exp(log_beyond(np.maximum(open_ended, 0)) - known) - np.exp(log_beyond(1.0) - known)
    return float((((measured >= 0) & (measured <= 1)).sum() + chances.sum()) / len(places))
