"""The levels of known tones in a recording, as one row for each channel and tone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import clipped_channels
from daemon.errors import StationError
from daemon.measuring.recordings.audio import Audio, rounded
from dsp.correction import Correction
from dsp.excerpt import Excerpt, lowest_rate_hz

if TYPE_CHECKING:
    from dsp.tones.detector import Tone

COMBINED = "combined"
_SPAN_LIMITS_S = (1, 300)
_LOWEST_HZ = 10
_HIGHEST_PER_RATE = 0.45
_MOST_TONES = 200


@dataclass(frozen=True)
class ToneRequest:
    """The tones, the seconds without them (`background_s`) and the seconds with them (`signal_s`).

    With `combine`, the channels also give one result together.
    """

    frequencies_hz: Sequence[float]
    background_s: tuple[float, float]
    signal_s: tuple[float, float]
    combine: bool = False

    def __post_init__(self) -> None:
        expected = f"--frequencies: expected up to {_MOST_TONES} numbers from {_LOWEST_HZ} up, such as 40,80"
        if not 0 < len(self.frequencies_hz) <= _MOST_TONES:
            raise StationError(f"{expected}; not {len(self.frequencies_hz)} numbers")
        for frequency_hz in self.frequencies_hz:
            if not _LOWEST_HZ <= frequency_hz < math.inf:
                raise StationError(f"{expected}; not {frequency_hz:g}")
        shortest_s, longest_s = _SPAN_LIMITS_S
        for option, (start_s, end_s) in {"--background": self.background_s, "--signal": self.signal_s}.items():
            if start_s < 0 or not shortest_s <= round(end_s - start_s, 6) <= longest_s:
                raise StationError(
                    f"{option}: expected a span of {shortest_s} to {longest_s} s, not {start_s:g}:{end_s:g}"
                )
        if self.background_s[0] < self.signal_s[1] and self.signal_s[0] < self.background_s[1]:
            raise StationError("--background and --signal overlap")


def measure_recorded_tones(
    recording: Audio,
    full_scale_db: Sequence[float],
    correction: Correction,
    request: ToneRequest,
    show_progress: Callable[[], None] = lambda: None,
) -> list[dict[str, Any]]:
    """`full_scale_db` has a value for each channel."""
    frequencies_hz, limit_hz = request.frequencies_hz, _HIGHEST_PER_RATE * recording.sample_rate_hz
    if max(frequencies_hz) > limit_hz:
        raise StationError(f"--frequencies: {recording.path} holds tones up to {limit_hz:g} Hz")
    if request.combine and recording.channels < 2:
        raise StationError(f"--combine: {recording.path} has only one channel")
    spans = sorted([request.background_s, request.signal_s])
    excerpts = {span: _read(recording, span, max(frequencies_hz), show_progress) for span in spans}
    corrected_db = [each + correction.at_db(frequencies_hz) for each in full_scale_db]
    try:
        results = _measure(excerpts[request.background_s], excerpts[request.signal_s], request, corrected_db)
    except ValueError as error:
        raise StationError(f"--frequencies: {error}") from None
    return [_row(channel, tone) for channel, tones in results.items() for tone in tones]


def _read(recording: Audio, span: tuple[float, float], highest_hz: float, show_progress: Callable[[], None]) -> Excerpt:

    rate_hz = recording.sample_rate_hz
    start, end = (round(time_s * rate_hz) for time_s in span)
    excerpt = Excerpt(rate_hz, recording.channels, lowest_rate_hz(rate_hz, highest_hz), span[1] - span[0])
    while recording.position < end:
        wanted = recording.position >= start
        samples = recording.read(min(rate_hz, (end if wanted else start) - recording.position))
        if not len(samples):
            raise StationError(f"{recording.path} ends at {recording.position / rate_hz:.2f} s, before {span[1]:g} s")
        if wanted:
            excerpt.add(samples, clipped_channels(samples), last=recording.position == end)
        show_progress()
    return excerpt


def _measure(
    quiet: Excerpt, sounding: Excerpt, request: ToneRequest, full_scale_db: Sequence[NDArray[np.float64]]
) -> dict[int | str, list["Tone"]]:
    from dsp.tones.detector import Tone, measure_tones
    from dsp.tones.group import measure_group_tones

    tones_hz, rate_hz = request.frequencies_hz, sounding.rate_hz
    channels: list[int | str] = [*range(1, sounding.channels + 1), *([COMBINED] if request.combine else [])]
    results = {each: [Tone(frequency_hz, "clipped") for frequency_hz in tones_hz] for each in channels}
    usable = [each for each in range(sounding.channels) if not sounding.is_clipped(each)]
    if request.combine and usable:
        own, results[COMBINED] = measure_group_tones(
            [sounding.cut(each) for each in usable],
            rate_hz,
            tones_hz,
            [full_scale_db[each] for each in usable],
            backgrounds=[quiet.cut(each) for each in usable],
        )
    else:
        own = [
            measure_tones(sounding.cut(each), rate_hz, tones_hz, full_scale_db[each], background=quiet.cut(each))
            for each in usable
        ]
    return results | {index + 1: tones for index, tones in zip(usable, own, strict=True)}


def _row(channel: int | str, tone: "Tone") -> dict[str, Any]:
    return {
        "channel": channel,
        "frequency_hz": tone.frequency_hz,
        "status": tone.status,
        "level_db": rounded(tone.level_db),
        "uncertainty_db": rounded(tone.uncertainty_db),
        "fluctuation_db": rounded(tone.fluctuation_db),
        "band_snr_db": rounded(tone.band_snr_db),
        "passes_classic_rule": tone.passes_classic_rule,
    }
