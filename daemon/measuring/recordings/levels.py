"""The sound levels of a recording, as one row for each channel and interval."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from acquisition.audio.card import clipped_channels
from daemon.errors import StationError
from daemon.measuring.recordings.audio import Audio, rounded
from dsp.correction import Correction

_SHORTEST_INTERVAL_S = 0.1


def require_interval(interval_s: float | None) -> None:
    if interval_s is not None and not _SHORTEST_INTERVAL_S <= interval_s < math.inf:
        raise StationError(f"--interval: expected at least {_SHORTEST_INTERVAL_S} s, not {interval_s:g}")


def measure_levels(
    recording: Audio,
    full_scale_db: Sequence[float],
    correction: Correction,
    interval_s: float | None,
    in_octaves: bool,
    show_progress: Callable[[], None] = lambda: None,
) -> Iterator[dict[str, Any]]:
    """`full_scale_db` has a value for each channel. Without `interval_s`, the whole recording is one interval."""
    # Imported here, so that bad input is refused before numba loads.
    from dsp.levels.bands import octaves
    from dsp.levels.meter import Meter
    from dsp.levels.summary import Summary

    meter = Meter(recording.sample_rate_hz, full_scale_db, [correction] * recording.channels)
    rate_hz = recording.sample_rate_hz
    for number in itertools.count(1):
        start, end = recording.position, round(number * interval_s * rate_hz) if interval_s else sys.maxsize
        summaries = [Summary() for _ in range(recording.channels)]
        clipped = np.zeros(recording.channels, dtype=bool)
        # One second at a time, so that a NaN makes only that second invalid.
        while len(samples := recording.read(min(rate_hz, end - recording.position))):
            meter.add(samples)
            clipped |= clipped_channels(samples)
            for summary, second in zip(summaries, meter.take(), strict=True):
                summary.add(second)
            show_progress()
        if recording.position == start:
            return
        duration_s = (recording.position - start) / rate_hz
        for index, summary in enumerate(summaries):
            thirds_db = summary.band_leq_db or [None] * len(meter.bands_hz)
            bands_db = octaves(thirds_db) if in_octaves else dict(zip(meter.bands_hz, thirds_db, strict=True))
            yield {
                "channel": index + 1,
                "start_s": round(start / rate_hz, 6),
                "duration_s": round(duration_s, 6),
                "coverage_pct": rounded(100 * summary.duration_s / duration_s),
                "clipped": bool(clipped[index]),
                **{name: rounded(level_db) for name, level_db in summary.broadband_db.items()},
                "bands_hz": list(bands_db),
                "band_leq_db": [rounded(level_db) for level_db in bands_db.values()],
            }
