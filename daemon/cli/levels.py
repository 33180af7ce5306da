"""`farfield levels`"""

import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_table
from daemon.cli.recordings import (
    CorrectionOption,
    FileArgument,
    FullScaleOption,
    parse_correction,
    reading,
    require_full_scale,
    rounded,
)
from daemon.errors import StationError

if TYPE_CHECKING:
    from acquisition.audio.recording import Recording
    from dsp.levels.meter import Meter

_IN_HISTORY = ("LAeq", "LCeq", "LZeq", "LAFmax", "LAFmin", "LCpeak")
_IN_SPECTRUM = (*_IN_HISTORY, "LASmax", "LASmin", "LAE", "LA10", "LA50", "LA90")
_SHORTEST_INTERVAL_S = 0.1


def levels(
    file: FileArgument,
    full_scale_db: FullScaleOption,
    interval: Annotated[float | None, typer.Option(metavar="S", help="In seconds; by default the whole file.")] = None,
    octaves: Annotated[bool, typer.Option("--octaves", help="Octave bands instead of third octaves.")] = False,
    correction: CorrectionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Meter a recording, with the station's own filters."""
    require_full_scale(full_scale_db)
    if interval is not None and not _SHORTEST_INTERVAL_S <= interval < math.inf:
        raise StationError(f"--interval: expected at least {_SHORTEST_INTERVAL_S} s, not {interval:g}")
    response = parse_correction(correction)
    # Rows that scroll past are their own progress.
    with reading(file, show_progress=interval is None or not sys.stdout.isatty()) as (recording, show_progress):
        from dsp.levels.meter import Meter

        meter = Meter(recording.sample_rate_hz, [full_scale_db] * recording.channels, [response] * recording.channels)
        rows = _measure(recording, meter, interval, octaves, show_progress)
        if interval is not None:
            (print_json_lines if as_json else _print_history)(rows)
            return
        whole = list(rows)
    (print_json_lines if as_json else _print_spectra)(whole)


def _measure(
    recording: "Recording",
    meter: "Meter",
    interval_s: float | None,
    in_octaves: bool,
    show_progress: Callable[[], None],
) -> Iterator[dict[str, Any]]:
    import numpy as np

    from acquisition.audio.card import clipped_channels
    from dsp.levels.bands import octaves
    from dsp.levels.summary import Summary

    rate_hz = recording.sample_rate_hz
    for number in itertools.count(1):
        start, end = recording.position, round(number * interval_s * rate_hz) if interval_s else sys.maxsize
        summaries = [Summary() for _ in range(recording.channels)]
        clipped = np.zeros(recording.channels, dtype=bool)
        # A second at a time, so that a NaN spoils no more than that.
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
