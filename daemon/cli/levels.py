"""`farfield levels`"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_table, progress_bar
from daemon.errors import StationError

_BROADBAND = {"laeq_db": "LAeq", "lceq_db": "LCeq", "lzeq_db": "LZeq", "lafmax_db": "LAFmax"}
_BLOCK_FRAMES = 65536
_SHORTEST_INTERVAL_S = 0.1


def levels(
    file: Annotated[Path, typer.Argument(help="A WAV or FLAC recording.")],
    full_scale_db: Annotated[float, typer.Option(metavar="DB", help="Pascals = sample × 20 µPa × 10^(DB/20).")],
    interval: Annotated[float | None, typer.Option(metavar="S", help="In seconds; by default the whole file.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Meter a recording, with the station's own filters."""
    if not -200 <= full_scale_db <= 250:
        raise StationError(f"--full-scale-db: expected −200 to 250, not {full_scale_db:g}")
    if interval is not None and not _SHORTEST_INTERVAL_S <= interval < math.inf:
        raise StationError(f"--interval: expected at least {_SHORTEST_INTERVAL_S} s, not {interval:g}")
    rows = _measure(file, full_scale_db, interval)
    if as_json:
        print_json_lines(rows)
    elif interval is None:
        _print_spectra(list(rows))
    else:
        _print_history(rows)


def _measure(file: Path, full_scale_db: float, interval_s: float | None) -> Iterator[dict[str, Any]]:
    import numpy as np

    from acquisition.audio.card import clipped_channels
    from acquisition.audio.recording import Recording
    from dsp.levels.meter import Meter

    with Recording(file) as recording, progress_bar() as progress:
        rate_hz = recording.sample_rate_hz
        try:
            meter = Meter(rate_hz, [full_scale_db] * recording.channels)
        except ValueError as error:
            raise StationError(f"{file}: {error}") from None
        # Rows that scroll past are their own progress.
        task = progress.add_task(
            "Metering", total=recording.frames, visible=interval_s is None or not sys.stdout.isatty()
        )
        position = intervals = 0
        while position < recording.frames:
            start, intervals = position, intervals + 1
            end = min(recording.frames, round(intervals * interval_s * rate_hz)) if interval_s else recording.frames
            clipped = np.zeros(recording.channels, dtype=bool)
            while position < end:
                samples = recording.read(min(_BLOCK_FRAMES, end - position))
                meter.add(samples)
                clipped |= clipped_channels(samples)
                position += len(samples)
                progress.update(task, completed=position)
            for index, result in enumerate(meter.take()):
                yield {
                    "channel": index + 1,
                    "start_s": round(start / rate_hz, 6),
                    "duration_s": round((end - start) / rate_hz, 6),
                    **{key: _rounded(getattr(result, key)) for key in _BROADBAND},
                    "clipped": bool(clipped[index]),
                    "bands_hz": meter.bands_hz,
                    "band_leq_db": [_rounded(level_db) for level_db in result.band_leq_db],
                }


def _rounded(level_db: float | None) -> float | None:
    return None if level_db is None else round(level_db, 3)


def _print_spectra(rows: list[dict[str, Any]]) -> None:
    headers = [f"channel {row['channel']}{' (clipped)' if row['clipped'] else ''}" for row in rows]
    broadband = [[name, *(row[key] for row in rows)] for key, name in _BROADBAND.items()]
    bands = zip(
        (f"{band_hz:g} Hz" for band_hz in rows[0]["bands_hz"]), *(row["band_leq_db"] for row in rows), strict=True
    )
    print_table([f"dB over {rows[0]['duration_s']:.1f} s", *headers], [*broadband, *bands])


def _print_history(rows: Iterator[dict[str, Any]]) -> None:
    """Line by line, so that a long recording needs no more memory than a short one."""
    for number, row in enumerate(rows):
        if number == 0:
            print(f"{'start, s':>10}{'channel':>9}" + "".join(f"{name:>8}" for name in _BROADBAND.values()))
        cells = "".join(f"{'–':>8}" if row[key] is None else f"{row[key]:8.1f}" for key in _BROADBAND)
        print(f"{row['start_s']:10.1f}{row['channel']:9}{cells}{'  clipped' if row['clipped'] else ''}")
