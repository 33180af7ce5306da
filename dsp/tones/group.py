"""Tones at several microphones that stand together: each one's own result, and one result for all."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.tones.channel import Channel, is_sound
from dsp.tones.detector import Tone, measure_channels, measure_tones


def measure_group_tones(
    channels: Sequence[NDArray[np.floating]],
    sample_rate_hz: float,
    frequencies_hz: Sequence[float],
    full_scales_db: Sequence[float | NDArray[np.float64]],
    *,
    backgrounds: Sequence[NDArray[np.floating]] | None = None,
    burst_s: float | None = None,
) -> tuple[list[list[Tone]], list[Tone]]:
    """Each channel's own tones, as from `measure_tones`, and the tones of the group.

    The group's level is the mean square over the microphones, with equal weights. It has no `fluctuation_db`, unless
    only one channel counts. Channels that are digital silence or not finite are left out of it. If the channels differ
    in length, the group uses the start of each, as far as the shortest goes.
    """
    befores = [None] * len(channels) if backgrounds is None else backgrounds
    if not len(channels) or not len(channels) == len(full_scales_db) == len(befores):
        raise ValueError("a group needs at least one channel, and one full scale and background for each channel")
    frames = min((len(each) for each in channels if is_sound(each)), default=0)
    background_frames = min((len(each) for each in befores if is_sound(each)), default=0)
    own, members, scales_db = [], [], []
    for samples, scale_db, before in zip(channels, full_scales_db, befores, strict=True):
        if not is_sound(samples[:frames] if frames else None):
            own.append(
                measure_tones(samples, sample_rate_hz, frequencies_hz, scale_db, background=before, burst_s=burst_s)
            )
            continue
        channel = Channel(samples, sample_rate_hz, frequencies_hz, before, burst_s)
        own.append(measure_channels([channel], [scale_db]))
        if len(samples) > frames or (is_sound(before) and len(before) > background_frames):
            cut = before[:background_frames] if is_sound(before) else None
            channel = Channel(samples[:frames], sample_rate_hz, frequencies_hz, cut, burst_s)
        members.append(channel)
        scales_db.append(scale_db)
    return own, measure_channels(members, scales_db) if members else own[0]
