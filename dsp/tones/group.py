"""Tones at several microphones that stand together: each one's own result, and one result for all."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.decibels import mean_square
from dsp.tones.detector import Tone, measure_tones


def measure_group_tones(
    channels: Sequence[NDArray[np.floating]],
    sample_rate_hz: float,
    frequencies_hz: Sequence[float],
    full_scales_db: Sequence[float | NDArray[np.float64]],
    *,
    backgrounds: Sequence[NDArray[np.floating]] | None = None,
    burst_s: float | None = None,
) -> tuple[list[list[Tone]], list[Tone]]:
    """Each channel's own tones, and the tones of the group, whose level is the mean square over the microphones."""
    befores = [None] * len(channels) if backgrounds is None else backgrounds
    own = [
        measure_tones(samples, sample_rate_hz, frequencies_hz, scale_db, background=before, burst_s=burst_s)
        for samples, scale_db, before in zip(channels, full_scales_db, befores, strict=True)
    ]
    usable = [
        tones for tones, samples in zip(own, channels, strict=True) if np.isfinite(samples).all() and np.ptp(samples)
    ]
    return own, [_mean(tones) for tones in zip(*usable, strict=True)] if usable else own[0]


def _mean(tones: Sequence[Tone]) -> Tone:
    if any(tone.level_db is None for tone in tones):
        return Tone(tones[0].frequency_hz, "disturbed")
    highest = [mean_square(tone.level_db) * 10 ** ((tone.uncertainty_db or 0) / 10) for tone in tones]
    bound_db = 10 * math.log10(np.mean(highest))
    if any(tone.status != "measured" for tone in tones):
        return Tone(tones[0].frequency_hz, "below_noise", bound_db)
    level_db = 10 * math.log10(np.mean([mean_square(tone.level_db) for tone in tones]))
    return Tone(tones[0].frequency_hz, "measured", level_db, bound_db - level_db)
