"""The source's level in each band at two microphones, separated from their backgrounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from daemon.measuring.passive.band_levels import BandLevels, Floats, decibels
from daemon.records import ExcessStatus
from dsp.decibels import DB_PER_RELATIVE_CHANGE

_PARTS = 10
_LULL_S = 5.0
_DISTURBED_ABOVE_DB = 3.0
# If a far microphone's level varies by less than this share of the reference's variation, most of its sound does not
# come from the source.
_LEAST_VARIATION_SHARE = 1 / 3
_LEAST_SOURCE_VARIATION = 0.15  # standard deviation between the parts, relative to the mean square
# A far microphone receives sound from a longer stretch of a road than the reference does, which smooths its level. So
# variations are compared only if a part lasts at least the distance divided by this speed.
_SMOOTHED_M_PER_S = 10.0


@dataclass(frozen=True)
class Signal:
    """One band at one microphone, as mean squares. `parts` and `source` are without the stated background."""

    parts: Floats
    source: float
    is_clear: bool
    at_most: float
    doubt_db: float


@dataclass(frozen=True)
class Band:
    """`far` is an upper bound if the status is `below_noise`."""

    status: ExcessStatus
    near: float
    far: float
    uncertainty_db: float | None = None


def signals(heard: BandLevels, stated: Floats | None, margin_db: float) -> Iterator[Signal]:
    """Subtract the configured background. Without one, the quietest seconds give only an upper bound of it."""
    margin, parts = 10 ** (margin_db / 10), heard.in_parts(_PARTS)
    lulls = heard.in_parts(round(heard.duration_s / _LULL_S)).min(axis=0)
    for band, total in enumerate(heard.means.tolist()):
        known = 0.0 if stated is None else float(stated[band])
        background = known or float(lulls[band])
        is_clear = total > margin * background
        yield Signal(
            parts[:, band] - known,
            total - known,
            is_clear,
            # Use the detection threshold as the bound where possible, so that the bound does not depend on the measured
            # value.
            at_most=max(total, (margin - 1) * known),
            doubt_db=-decibels(1 - background / total) if is_clear else math.inf,
        )


def compare(near: Signal, far: Signal, duration_s: float, distance_m: float) -> Band:
    if not near.is_clear:
        return Band("weak_source", near.source, far.source)
    can_follow = duration_s / _PARTS >= distance_m / _SMOOTHED_M_PER_S and _variation(near) >= _LEAST_SOURCE_VARIATION
    if not far.is_clear or (can_follow and _variation(far) < _LEAST_VARIATION_SHARE * _variation(near)):
        return Band("below_noise", near.source, far.at_most)
    scatter_db = _scatter_db(near, far)
    if scatter_db > _DISTURBED_ABOVE_DB:
        return Band("disturbed", near.source, far.source)
    return Band("measured", near.source, far.source, math.hypot(scatter_db, near.doubt_db, far.doubt_db))


def _variation(signal: Signal) -> float:
    return float(signal.parts.std() / signal.source)


def _scatter_db(near: Signal, far: Signal) -> float:
    """Half the 95 % confidence interval of the ratio of two means, from the scatter between the window's parts."""
    count = len(near.parts)
    deviations = far.parts / far.source - near.parts / near.source
    standard_error = math.sqrt(np.sum(deviations**2) / (count * (count - 1)))
    return DB_PER_RELATIVE_CHANGE * float(stdtrit(count - 1, 0.975)) * standard_error
