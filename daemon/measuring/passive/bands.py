"""The source's level in each band at two microphones, told from their backgrounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from daemon.measuring.passive.band_levels import BandLevels, Floats, decibels
from daemon.records import ExcessStatus

_PARTS = 10
_LULL_S = 5.0
_DISTURBED_ABOVE_DB = 3.0
# A far microphone that shows less than this share of the source's changes hears mostly something else.
_LEAST_FOLLOWED = 1 / 3
_TELLING_CHANGE = 0.15  # of the mean square, from part to part
# It hears a longer stretch of a road than the reference does, which smooths the changes of short parts.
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
    """A stated background is taken off. Without one, the quietest seconds tell only how loud it can be at most."""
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
            # The threshold itself where it can be, so that the bound does not depend on the value that it hides.
            at_most=max(total, (margin - 1) * known),
            doubt_db=-decibels(1 - background / total) if is_clear else math.inf,
        )


def compare(near: Signal, far: Signal, duration_s: float, distance_m: float) -> Band:
    if not near.is_clear:
        return Band("weak_source", near.source, far.source)
    can_follow = duration_s / _PARTS >= distance_m / _SMOOTHED_M_PER_S and _change(near) >= _TELLING_CHANGE
    if not far.is_clear or (can_follow and _change(far) < _LEAST_FOLLOWED * _change(near)):
        return Band("below_noise", near.source, far.at_most)
    scatter_db = _scatter_db(near, far)
    if scatter_db > _DISTURBED_ABOVE_DB:
        return Band("disturbed", near.source, far.source)
    return Band("measured", near.source, far.source, math.hypot(scatter_db, near.doubt_db, far.doubt_db))


def _change(signal: Signal) -> float:
    return float(signal.parts.std() / signal.source)


def _scatter_db(near: Signal, far: Signal) -> float:
    """Half the 95 % interval of the ratio of two means, from how the parts of the window disagree."""
    count = len(near.parts)
    deviations = far.parts / far.source - near.parts / near.source
    standard_error = math.sqrt(np.sum(deviations**2) / (count * (count - 1)))
    return 10 / math.log(10) * float(stdtrit(count - 1, 0.975)) * standard_error
