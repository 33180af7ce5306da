"""`farfield tones`"""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_table
from daemon.cli.recordings import (
    CorrectionOption,
    FileArgument,
    FullScaleOption,
    parse_correction,
    parse_pair,
    reading,
    require_full_scale,
    rounded,
)
from daemon.errors import StationError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from acquisition.audio.recording import Recording
    from dsp.excerpt import Excerpt

_SPAN_LIMITS_S = (1, 300)
_LOWEST_HZ = 10
_HIGHEST_PER_RATE = 0.45
_MOST_TONES = 200


def tones(
    file: FileArgument,
    full_scale_db: FullScaleOption,
    frequencies: Annotated[str, typer.Option(metavar="HZ,...", help="The tones, such as 40,80,160.")],
    background: Annotated[str, typer.Option(metavar="FROM:TO", help="Seconds without the tones, such as 0:15.")],
    signal: Annotated[str, typer.Option(metavar="FROM:TO", help="Seconds throughout which they sound.")],
    correction: CorrectionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure tones in a recording, with the station's own detector."""
    require_full_scale(full_scale_db)
    frequencies_hz, response = _parse_frequencies(frequencies), parse_correction(correction)
    quiet, sounding = _parse_span(background, "--background"), _parse_span(signal, "--signal")
    if quiet[0] < sounding[1] and sounding[0] < quiet[1]:
        raise StationError("--background and --signal overlap")
    with reading(file) as (recording, show_progress):
        if max(frequencies_hz) > _HIGHEST_PER_RATE * recording.sample_rate_hz:
            raise StationError(
                f"--frequencies: {file} holds tones up to {_HIGHEST_PER_RATE * recording.sample_rate_hz:g} Hz"
            )
        excerpts = {
            span: _read(recording, span, max(frequencies_hz), show_progress) for span in sorted([quiet, sounding])
        }
    rows = list(
        _measure(excerpts[quiet], excerpts[sounding], frequencies_hz, full_scale_db + response.at_db(frequencies_hz))
    )
    (print_json_lines if as_json else _print)(rows)


def _parse_frequencies(text: str) -> list[float]:
    try:
        frequencies_hz = list(dict.fromkeys(map(float, text.split(","))))
    except ValueError:
        frequencies_hz = []
    if not 0 < len(frequencies_hz) <= _MOST_TONES or not all(_LOWEST_HZ <= each < math.inf for each in frequencies_hz):
        raise StationError(
            f"--frequencies: expected up to {_MOST_TONES} numbers from {_LOWEST_HZ} up, such as 40,80; not {text!r}"
        )
    return frequencies_hz


def _parse_span(text: str, option: str) -> tuple[float, float]:
    start_s, end_s = parse_pair(text, option, "20:50")
    if start_s < 0 or not _SPAN_LIMITS_S[0] <= round(end_s - start_s, 6) <= _SPAN_LIMITS_S[1]:
        raise StationError("{}: expected a span of {} to {} s, not {}".format(option, *_SPAN_LIMITS_S, text))
    return start_s, end_s


def _read(
    recording: "Recording", span: tuple[float, float], highest_hz: float, show_progress: Callable[[], None]
) -> "Excerpt":
    from acquisition.audio.card import clipped_channels
    from dsp.excerpt import Excerpt, lowest_rate_hz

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
    quiet: "Excerpt", sounding: "Excerpt", frequencies_hz: list[float], full_scale_db: "NDArray[np.float64]"
) -> Iterator[dict[str, Any]]:
    from dsp.tones.detector import Tone, measure_tones

    for channel in range(sounding.channels):
        results = [Tone(frequency_hz, "clipped") for frequency_hz in frequencies_hz]
        if not sounding.is_clipped(channel):
            try:
                results = measure_tones(
                    sounding.cut(channel),
                    sounding.rate_hz,
                    frequencies_hz,
                    full_scale_db,
                    background=quiet.cut(channel),
                )
            except ValueError as error:
                raise StationError(f"--frequencies: {error}") from None
        for tone in results:
            yield {
                "channel": channel + 1,
                "frequency_hz": tone.frequency_hz,
                "status": tone.status,
                "level_db": rounded(tone.level_db),
                "uncertainty_db": rounded(tone.uncertainty_db),
                "fluctuation_db": rounded(tone.fluctuation_db),
                "band_snr_db": rounded(tone.band_snr_db),
                "passes_classic_rule": tone.passes_classic_rule,
            }


def _print(rows: list[dict[str, Any]]) -> None:
    print_table(
        ["channel", "Hz", "level, dB", "±", "fluctuation", "status", "band rise", "classic rule"],
        (
            [
                row["channel"],
                f"{row['frequency_hz']:g}",
                f"< {row['level_db']:.1f}" if row["status"] == "below_noise" and row["level_db"] else row["level_db"],
                row["uncertainty_db"],
                row["fluctuation_db"],
                row["status"].replace("_", " "),
                row["band_snr_db"],
                {True: "kept", False: "dropped", None: None}[row["passes_classic_rule"]],
            ]
            for row in rows
        ),
    )
