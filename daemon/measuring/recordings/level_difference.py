"""The level difference between the two channels of a recording of noise, in third octaves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daemon.errors import StationError
from daemon.measuring.recordings.audio import Audio
from daemon.measuring.recordings.levels import measure_levels
from dsp.correction import Correction
from dsp.decibels import mean_square
from dsp.levels.bands import bands_for

SMALLEST_MARGIN_DB = 10
_STEP_S = 0.1
_SHORTEST_SPAN_S = 1.0
_FULL_SCALE_DB = 120  # Any value gives the same difference.


@dataclass(frozen=True)
class Spans:
    """Seconds from the start of a recording. Without `signal_s`, the noise plays in all that is not background."""

    background_s: tuple[float, float] | None = None
    signal_s: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for option, (from_s, to_s) in self.given.items():
            if from_s < 0 or round(to_s - from_s, 6) < _SHORTEST_SPAN_S:
                raise StationError(f"{option}: expected at least {_SHORTEST_SPAN_S:g} s, not {from_s:g}:{to_s:g}")
        if self.background_s and self.signal_s and _overlap_s(self.background_s, self.signal_s) > 0:
            raise StationError("--background and --signal overlap")

    @property
    def given(self) -> dict[str, tuple[float, float]]:
        spans = {"--background": self.background_s, "--signal": self.signal_s}
        return {option: span for option, span in spans.items() if span}


class _Energy:
    """The band energies of both channels, added up over some steps of a recording."""

    def __init__(self, bands_hz: Sequence[int]) -> None:
        self._bands_hz, self._sums, self.duration_s = bands_hz, np.zeros((2, len(bands_hz))), 0.0

    def add(self, channels: Sequence[dict[str, Any]], audio: Audio) -> None:
        for row in channels:
            place = f"{audio.path}: channel {row['channel']}"
            if row["clipped"]:
                raise StationError(f"{place} is clipped at {row['start_s']:g} s; record again with less gain")
            if row["coverage_pct"] < 100:
                raise StationError(f"{place} has samples that are not numbers at {row['start_s']:g} s")
        levels_db = [dict(zip(row["bands_hz"], row["band_leq_db"], strict=True)) for row in channels]
        squares = [[mean_square(levels[band_hz]) for band_hz in self._bands_hz] for levels in levels_db]
        self._sums += channels[0]["duration_s"] * np.array(squares)
        self.duration_s += channels[0]["duration_s"]

    @property
    def mean_squares(self) -> NDArray[np.float64]:
        """As (channel, band)."""
        return self._sums / self.duration_s


def channel_difference_db(
    audio: Audio, bands_hz: Sequence[int], spans: Spans, show_progress: Callable[[], None] = lambda: None
) -> dict[int, float]:
    """Channel 1 minus channel 2, with the background taken off. Bands too near the background are left out."""
    if audio.channels != 2:
        raise StationError(f"{audio.path}: expected two channels, one for each microphone, not {audio.channels}")
    bands_hz = [band_hz for band_hz in bands_hz if band_hz in bands_for(audio.sample_rate_hz)]
    signal, background = _Energy(bands_hz), _Energy(bands_hz)
    rows = measure_levels(audio, [_FULL_SCALE_DB] * 2, Correction(()), _STEP_S, False, show_progress)
    for channels in zip(rows, rows, strict=True):
        middle_s = channels[0]["start_s"] + channels[0]["duration_s"] / 2
        if spans.background_s and _holds(spans.background_s, middle_s):
            background.add(channels, audio)
        elif _holds(spans.signal_s or (0, math.inf), middle_s):
            signal.add(channels, audio)

    length_s = audio.position / audio.sample_rate_hz
    for option, (_, to_s) in spans.given.items():
        if to_s > length_s + _STEP_S / 2:
            raise StationError(f"{option} ends at {to_s:g} s, but {audio.path} is only {length_s:.1f} s long")
    if signal.duration_s < _SHORTEST_SPAN_S - _STEP_S:
        raise StationError(f"{audio.path}: expected at least {_SHORTEST_SPAN_S:g} s of the loudspeaker's noise")
    total, noise = signal.mean_squares, background.mean_squares if spans.background_s else 0.0
    if not total.any(axis=1).all():
        raise StationError(f"{audio.path}: channel {total.any(axis=1).argmin() + 1} is silent")
    usable = total > noise * mean_square(SMALLEST_MARGIN_DB)
    first, second = total - noise
    return {band_hz: 10 * math.log10(first[n] / second[n]) for n, band_hz in enumerate(bands_hz) if all(usable[:, n])}


def _holds(span_s: tuple[float, float], time_s: float) -> bool:
    return span_s[0] <= time_s < span_s[1]


def _overlap_s(one: tuple[float, float], other: tuple[float, float]) -> float:
    return min(one[1], other[1]) - max(one[0], other[0])
