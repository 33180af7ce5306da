"""`farfield levels`"""

import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_table
from daemon.cli.recordings import (
    CorrectionOption,
    FileArgument,
    FullScaleOption,
    parse_correction,
    reading,
    require_full_scale,
)

_IN_HISTORY = ("LAeq", "LCeq", "LZeq", "LAFmax", "LAFmin", "LCpeak")
_IN_SPECTRUM = (*_IN_HISTORY, "LASmax", "LASmin", "LAE", "LA10", "LA50", "LA90")


def levels(
    file: FileArgument,
    full_scale_db: FullScaleOption,
    interval: Annotated[float | None, typer.Option(metavar="S", help="In seconds; by default the whole file.")] = None,
    octaves: Annotated[bool, typer.Option("--octaves", help="Octave bands instead of third octaves.")] = False,
    correction: CorrectionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Meter a recording, with the station's own filters."""
    from daemon.measuring.recordings.levels import measure_levels, require_interval

    require_full_scale(full_scale_db)
    require_interval(interval)
    response = parse_correction(correction)
    # No progress bar is needed while rows are printed to the terminal.
    with reading(file, show_progress=interval is None or not sys.stdout.isatty()) as (recording, show_progress):
        full_scales_db = [full_scale_db] * recording.channels
        rows = measure_levels(recording, full_scales_db, response, interval, octaves, show_progress)
        if interval is not None:
            (print_json_lines if as_json else _print_history)(rows)
            return
        whole = list(rows)
    (print_json_lines if as_json else _print_spectra)(whole)


def _flags(row: dict[str, Any]) -> str:
    invalid = f" ({row['coverage_pct']:.0f} % valid)" if row["coverage_pct"] < 100 else ""
    return f" (clipped){invalid}" if row["clipped"] else invalid


def _print_spectra(rows: Iterable[dict[str, Any]]) -> None:
    first, *_ = rows = list(rows)
    headers = [f"dB over {first['duration_s']:.1f} s", *(f"channel {row['channel']}{_flags(row)}" for row in rows)]
    broadband = [[name, *(row[f"{name.lower()}_db"] for row in rows)] for name in _IN_SPECTRUM]
    bands = zip(
        (f"{band_hz:g} Hz" for band_hz in first["bands_hz"]), *(row["band_leq_db"] for row in rows), strict=True
    )
    print_table(headers, [*broadband, *bands])


def _print_history(rows: Iterable[dict[str, Any]]) -> None:
    """Line by line, so that a long recording needs no more memory than a short one."""
    for number, row in enumerate(rows):
        if number == 0:
            print(f"{'start, s':>10}{'channel':>9}" + "".join(f"{name:>8}" for name in _IN_HISTORY))
        levels_db = (row[f"{name.lower()}_db"] for name in _IN_HISTORY)
        cells = "".join(f"{'–':>8}" if level_db is None else f"{level_db:8.1f}" for level_db in levels_db)
        print(f"{row['start_s']:10.1f}{row['channel']:9}{cells}{_flags(row)}")
