"""The width of the lines. All tones of a shot share it, so together they show it even when each one is weak.

The clocks' offset, the wander of the travel time and the fading all widen a line in proportion to its frequency.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dsp.tones.band import GREATEST_SPREAD, Band
from dsp.tones.profile import Profile

USUAL_SPREAD = 0.0015
LADDER_RATIO = 1.4
_SPREADS = np.geomspace(1e-4, GREATEST_SPREAD, 21)
_WINDOW_RESOLUTIONS = 2.0
_LEAST_TONES = 3  # Fewer could be foreign lines.
_VISIBLE_DEVIATIONS, _RING_DEVIATIONS = 4.0, 2.0
_LEAST_RING_SHARE, _WEAK_RING_SHARE = 0.03, 0.13
_RING_FALL, _RING_RISE = 0.85, 1.25
_UNLIKE_SHARE = 0.015  # Even without noise, the shapes of the lines differ by this share of their power.
_NOISE_ERROR = 0.07  # of the rough estimate of the noise
# Turbulence gives the travel time an f^(-8/3) spectrum. The power beyond a width then falls with this exponent.
_TAIL_EXPONENT = 5 / 3
_TAIL_ERROR = 0.5  # relative, of one line
_WIDEST_CORE = 0.008  # What stands out most at a greater spread is not a line of the shot.

_Share = TypeVar("_Share", float, NDArray[np.float64])


@dataclass(frozen=True)
class Spread:
    share: float = USUAL_SPREAD  # the lines' half width, as a share of their frequency
    tail: float = 0.0  # the power beyond that width, compared with the power within it
    tail_deviation: float = 0.0
    is_shared: bool = False  # whether several tones showed it
    is_in_most_tones: bool = False

    @property
    def is_out_of_reach(self) -> bool:
        """Whether much of the lines lies beyond the greatest width, among the bins that are read as noise."""
        return bool(self.share >= _SPREADS[-2] and self.tail > _WEAK_RING_SHARE)

    def width(self, profile: Profile) -> int:
        return min(profile.band.reach, round(_bins(profile.band, self.share)))

    def tail_beyond(self, profile: Profile, width: int) -> tuple[float, float]:
        """`tail` for a line that is measured within a greater width, and its standard deviation."""
        left = math.pow(self.width(profile) / width, _TAIL_EXPONENT)
        return self.tail * left, self.tail_deviation * left


def find_spread(profiles: Sequence[Profile]) -> Spread:
    """Start from the width at which the lines stand out most, and widen it until they have no more power outside."""
    needed = min(len(profiles), _LEAST_TONES)
    lines = _Lines(profiles)
    clearest = lines.clearest_steps()
    if len(clearest) < needed:
        return Spread()
    # One step more in any case, for the skirts that are too weak to show.
    step = _last_step(lines, int(np.median(clearest)), needed) + 1
    if needed < _LEAST_TONES and _SPREADS[step] > USUAL_SPREAD:
        return Spread()
    outer = min(step + 3, len(_SPREADS) - 1)
    share, deviation = lines.ring(step, outer, needed)
    tail = max(0, share) / (1 - math.pow(_SPREADS[step] / _SPREADS[outer], _TAIL_EXPONENT))
    return Spread(
        share=float(_SPREADS[step]),
        tail=tail,
        tail_deviation=math.hypot(_TAIL_ERROR * tail, deviation if needed == _LEAST_TONES else 0),
        is_shared=needed == _LEAST_TONES,
        is_in_most_tones=needed == _LEAST_TONES and 2 * len(clearest) > len(profiles),
    )


def _last_step(lines: "_Lines", first: int, needed: int) -> int:
    """The first step around which the lines have no more power."""
    ring_steps = 2 if needed == _LEAST_TONES else 4  # Fading leaves gaps in a single line.
    weakest, weakest_step = math.inf, first
    for step in range(first, len(_SPREADS) - 2):
        share, deviation = lines.ring(step, min(step + ring_steps, len(_SPREADS) - 1), needed)
        # A line's rings do not grow, and once they are weak they fall fast. Other rings hold another sound.
        if share > weakest * (_RING_FALL if weakest < _WEAK_RING_SHARE else _RING_RISE):
            return weakest_step
        if share < max(_LEAST_RING_SHARE, _RING_DEVIATIONS * deviation):
            break
        if share < weakest and _SPREADS[step + 1] > USUAL_SPREAD:
            weakest, weakest_step = share, step
    return step


def own_width(profile: Profile, width: int) -> int:
    """Widen one line while it has power on both sides, or while it is so strong that more noise does not matter."""
    noise, band = profile.far_noise, profile.band
    free_width = max(band.widest, 3 * width)
    while width < band.reach:
        outer = min(band.reach, math.ceil(width * LADDER_RATIO))
        count, inside = outer - width, profile.totals[width] - (2 * width + 1) * noise
        sides = profile.sides[:, outer] - profile.sides[:, width] - count * noise
        skirt = max(0, inside) * (profile.shares[outer] / profile.shares[width] - 1) / 2
        # The noise is known only roughly. Beyond the widest usual line, a hump in it is more likely than the tone.
        least = noise * (2.5 * math.sqrt(count * profile.scatter) + count * (0.2 if outer <= band.widest else 1))
        is_free = outer <= free_width and noise * count < 0.003 * inside and sides.sum() < 0.1 * inside
        if not is_free and sides.min() - skirt < max(least, 0.001 * inside):
            break
        width = outer
    return width


def _bins(band: Band, spread: _Share) -> _Share:
    """A line's half width in bins. The window widens it too."""
    bin_hz: float = band.spectrum.bin_hz
    return (spread * band.frequency_hz + _WINDOW_RESOLUTIONS / band.spectrum.length_s) / bin_hz


class _Lines:
    """The power of each line within each of `_SPREADS`, as (tone, step)."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        widths = [np.rint(_bins(each.band, _SPREADS)).astype(int).clip(max=each.band.reach) for each in profiles]
        pairs = list(zip(profiles, widths, strict=True))
        self._counts = 2 * np.array(widths) + 1
        self._noise, self._scatter = np.array([[each.far_noise, each.scatter] for each in profiles]).T[:, :, None]
        sides = np.array([profile.sides[:, each] / profile.shares[each] for profile, each in pairs])
        sides -= (self._noise * self._counts / 2 / [profile.shares[each] for profile, each in pairs])[:, None]
        self._powers, self._weaker_sides = sides.sum(axis=1), sides.min(axis=1)
        self._deviations = self._deviation(self._counts)

    def clearest_steps(self) -> list[int]:
        """For each line that can be seen, the step at which it stands out most."""
        # Only wander makes a line wider than usual, and it does so on both sides.
        powers = np.where(_SPREADS > USUAL_SPREAD, np.minimum(self._powers, 4 * self._weaker_sides), self._powers)
        clarity = powers / self._deviations
        steps = clarity.argmax(axis=1)
        return list(steps[(clarity.max(axis=1) > _VISIBLE_DEVIATIONS) & (_SPREADS[steps] < _WIDEST_CORE)])

    def ring(self, inner: int, outer: int, needed: int) -> tuple[float, float]:
        """The power between two steps as a share of that within, and its standard deviation.

        It takes `needed` tones to move the result, so a foreign line beside one tone does not.
        """
        inside = np.maximum(self._powers[:, inner], self._deviations[:, inner])
        shares = (self._powers[:, outer] - self._powers[:, inner]) / inside
        counts = self._counts[:, [outer]] - self._counts[:, [inner]]
        deviations = np.hypot(self._deviation(counts)[:, 0] / inside, _UNLIKE_SHARE)
        # Where the window sets the width, a step hardly changes it. Such a line says little about the spread.
        weights = (counts[:, 0] / self._counts[:, outer] / (1 - _SPREADS[inner] / _SPREADS[outer])).clip(1e-3, 1) ** 2
        weights /= deviations**2
        weights = np.minimum(weights, np.sort(weights)[-needed])
        order = np.argsort(shares)
        median = shares[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
        limit = 2 * np.hypot(deviations, median / 2)
        weights /= weights.sum()
        return float(weights @ shares.clip(median - limit, median + limit)), float(np.linalg.norm(weights * deviations))

    def _deviation(self, counts: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.asarray(self._noise * np.sqrt(counts * self._scatter + (_NOISE_ERROR * counts) ** 2))
