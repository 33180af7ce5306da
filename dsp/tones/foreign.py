"""Signs in the spectrum that power in or beside a line belongs to another sound."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.decibels import MEAN_PER_MEDIAN
from dsp.tones.floor import Floor, read_floor
from dsp.tones.profile import Profile
from dsp.tones.spectrum import BINS_PER_RESOLUTION

# The chance that noise in the background is taken for a line, and for a hint of one.
_LINE_PROBABILITY, _HINT_PROBABILITY = 0.002, 0.02
_NARROW_LINE_OVER_NOISE = 12
_STRAY_DEVIATIONS, _STEP_DEVIATIONS = 4.0, 3.3
_LEAST_STEP = 1.8  # The slope of the noise's spectrum gives less.
_GLIDE_END_FACTOR = 2.0  # A glide leaves more power where it ends than on its way.


def has_narrow_line(profile: Profile) -> bool:
    """Whether a resolution cell within the widest line stands far above the noise."""
    return bool(profile.power[profile.within(profile.band.widest)].max() > _NARROW_LINE_OVER_NOISE * profile.far_noise)


def background_line(profile: Profile, half_widths_hz: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    """The mean square of a line in the background, or 0. Also that of a mere hint of one, within each half width."""
    widths = np.round(half_widths_hz / profile.band.spectrum.bin_hz).astype(int)
    widths = widths.clip(BINS_PER_RESOLUTION, profile.band.reach)
    totals, counts, no_hints = profile.totals[widths], 2 * widths + 1, np.zeros(len(widths))
    if np.all(totals < profile.far_noise * (counts + 1.5 * np.sqrt(counts * profile.scatter))):
        return 0.0, no_hints
    floor = read_floor(profile, widths, int(widths[-1]))
    tests, powers = len(np.unique(widths)), (totals - floor.sums) / profile.shares[widths]
    if (is_line := floor.chances(totals) < _LINE_PROBABILITY / tests).any():
        return float(powers[is_line].max()), no_hints
    return 0.0, np.maximum.accumulate(np.where(floor.smooth().chances(totals) < _HINT_PROBABILITY / tests, powers, 0))


def stray(profile: Profile, floor: Floor, width: int, outer: int) -> float:
    """Significant power between the line's width and `outer` that the line's skirts do not explain."""
    outer = min(outer, profile.band.reach)
    if outer <= width:
        return 0.0
    size, noise = (outer - width) / (2 * width + 1), floor.sums[-1]  # of each side, compared with the line
    skirt = max(0, profile.totals[width] - noise) * (profile.shares[outer] / profile.shares[width] - 1) / 2
    sides = profile.sides[:, outer] - profile.sides[:, width] - size * noise - skirt
    return float(sides[sides > _STRAY_DEVIATIONS * floor.deviation * math.sqrt(size) + skirt].sum())


def too_wide(profile: Profile, floor: Floor, width: int, usual: int) -> float:
    """The doubtful part of a line that is wider than `usual`. The more lies outside, the more doubtful it is."""
    if width <= usual:
        return 0.0
    widths = np.array([usual, width])
    within = profile.totals[widths] - floor.sums[-1] * (2 * widths + 1) / (2 * width + 1)
    core, whole = np.maximum(within / profile.shares[widths], 0)
    if whole <= core:
        return 0.0
    # Foreign power that lies around the core lies under it as well.
    return float((whole - core) * width / (width - usual) * min(1, 2 * (1 - core / whole)))


def glide_end(profile: Profile, width: int) -> float:
    """What a sound may have added that glides to the tone's frequency and stays there, as a passing engine does.

    On its way it raises the spectrum on one side of the line.
    """
    band = profile.band
    distances = np.arange(width + 1, min(width + 1 + max(4 * width, 2 * band.widest), band.centre))
    is_free = band.is_free[band.centre + distances] & band.is_free[band.centre - distances]
    distances = distances[is_free | (distances <= band.widest)]
    if len(distances) < 2 * profile.correlated_bins:
        return 0.0
    sides = np.sort(profile.power[[band.centre + distances, band.centre - distances],])
    weaker, stronger = sorted(MEAN_PER_MEDIAN * sides[:, len(distances) // 2])
    deviation = MEAN_PER_MEDIAN * math.sqrt(2 * profile.scatter / len(distances))
    if stronger <= weaker * max(_LEAST_STEP, math.exp(_STEP_DEVIATIONS * deviation)):
        return 0.0
    return float(_GLIDE_END_FACTOR * (stronger - weaker) * (2 * width + 1))
