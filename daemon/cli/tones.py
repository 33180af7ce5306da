"""`farfield tones`"""

from typing import Annotated, Any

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
)
from daemon.errors import StationError


def tones(
    file: FileArgument,
    full_scale_db: FullScaleOption,
    frequencies: Annotated[str, typer.Option(metavar="HZ,...", help="The tones, such as 40,80,160.")],
    background: Annotated[str, typer.Option(metavar="FROM:TO", help="Seconds without the tones, such as 0:15.")],
    signal: Annotated[str, typer.Option(metavar="FROM:TO", help="Seconds throughout which they sound.")],
    correction: CorrectionOption = None,
    as_json: JsonOption = False,
    combine: Annotated[
        bool, typer.Option("--combine", help="Also give the mean of all channels, for microphones that stand together.")
    ] = False,
) -> None:
    """Measure tones in a recording, with the station's own detector."""
    from daemon.measuring.recordings.tones import ToneRequest, measure_recorded_tones

    require_full_scale(full_scale_db)
    frequencies_hz, response = _parse_frequencies(frequencies), parse_correction(correction)
    spans = parse_pair(background, "--background", "20:50"), parse_pair(signal, "--signal", "20:50")
    request = ToneRequest(frequencies_hz, *spans, combine)
    with reading(file) as (recording, show_progress):
        rows = measure_recorded_tones(recording, [full_scale_db] * recording.channels, response, request, show_progress)
    (print_json_lines if as_json else _print)(rows)


def _parse_frequencies(text: str) -> list[float]:
    try:
        return list(dict.fromkeys(map(float, text.split(","))))
    except ValueError:
        raise StationError(f"--frequencies: expected numbers with commas, such as 40,80; not {text!r}") from None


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
