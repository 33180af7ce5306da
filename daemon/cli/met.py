"""`farfield met`"""

import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_table, progress_bar
from daemon.config.suggestions import one_of
from daemon.errors import StationError

if TYPE_CHECKING:
    from acquisition.instruments.sample import Setup

_UPPER_AIR = "upper-air"
_INSTRUMENT_HELP = f"One of $instruments; or {_UPPER_AIR} for a SODAR's file or a sounding."
_COLUMNS_HELP = "In order, such as w,u,v,ts with - to skip one; or by heading, such as speed=WS_10m,direction=WD_10m."
_IN_HISTORY = {
    "samples": ("samples", 0),
    "rejected": ("rejected", 0),
    "wind_speed_m_s": ("wind m/s", 2),
    "wind_direction_deg": ("from °", 0),
    "friction_velocity_m_s": ("u* m/s", 3),
    "kinematic_heat_flux_k_m_s": ("w'T' Km/s", 4),
    "obukhov_length_m": ("L m", 1),
    "temperature_c": ("air °C", 1),
}


def met(
    file: Annotated[Path, typer.Argument(help="A capture or a logger's file; it may be gzipped.")],
    instrument: Annotated[str, typer.Option(metavar="NAME", help=_INSTRUMENT_HELP)],
    columns: Annotated[str | None, typer.Option(metavar="LIST", help=_COLUMNS_HELP)] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="Needed for periods without time stamps.")] = None,
    height: Annotated[float | None, typer.Option(metavar="M", help="The instrument's height, for z/L.")] = None,
    period: Annotated[
        float | None, typer.Option(metavar="S", help="Averaging period; by default the whole file.")
    ] = None,
    azimuth: Annotated[float, typer.Option(metavar="DEG", help="Where the instrument's north mark points.")] = 0,
    bearing: Annotated[
        float | None, typer.Option(metavar="DEG", help="A path's bearing, for the wind along it.")
    ] = None,
    axes: Annotated[
        str | None, typer.Option(metavar="NAME", help="A table's wind axes: east-north, gill, csat and so on.")
    ] = None,
    w_correction: Annotated[
        bool, typer.Option("--w-correction", help="For WindMaster firmware below 2329-700.")
    ] = False,
    utc_offset: Annotated[float, typer.Option(metavar="HOURS", help="For time stamps without a time zone.")] = 0,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="For dates like 01/02/2026.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Wind, air and turbulence from a file, through the station's own parsers."""
    from acquisition.instruments.columns import require_valid
    from acquisition.instruments.registry import INSTRUMENTS
    from acquisition.instruments.sample import AXES, Setup

    for option, value in (("--rate", rate), ("--height", height), ("--period", period)):
        if value is not None and not 0 < value < math.inf:
            raise StationError(f"{option}: expected a number above 0, not {value:g}")
    if not (abs(azimuth) <= 360 and abs(bearing or 0) <= 360 and abs(utc_offset) <= 14):
        raise StationError("expected --azimuth and --bearing within ±360, and --utc-offset within ±14")
    for option, name, known in (
        ("--instrument", instrument, [*INSTRUMENTS, _UPPER_AIR]),
        ("--axes", axes or "gill", AXES),
    ):
        try:
            one_of(name, known)
        except ValueError as error:
            raise StationError(f"{option}: {error}") from None
    names = (
        tuple(item.strip() if "=" in item else item.strip().lower() for item in columns.split(",")) if columns else ()
    )
    require_valid(names)
    setup = Setup(azimuth, names, axes, w_correction, 3600 * utc_offset, day_first)

    if instrument == _UPPER_AIR:
        (print_json_lines if as_json else _print_ascents)(_ascents(file, setup))
    else:
        rows = _periods(file, instrument, setup, period, rate, height, bearing)
        (print_json_lines if as_json else _print_history if period else _print_whole)(rows)


def _periods(
    file: Path,
    model: str,
    setup: "Setup",
    period_s: float | None,
    rate_hz: float | None,
    height_m: float | None,
    bearing_deg: float | None,
) -> Iterator[dict[str, Any]]:
    from acquisition.instruments.log_file import LogFile
    from daemon.measuring.weather.file_periods import file_periods
    from daemon.storage.store.formats import rounded_fields

    with LogFile(file, model, setup) as log, progress_bar(period_s is None or not sys.stdout.isatty()) as progress:
        task = progress.add_task("Reading", total=file.stat().st_size)
        samples = log.samples(lambda position_bytes: progress.update(task, completed=position_bytes))
        periods = file_periods(samples, period_s, rate_hz or log.rate_hz, height_m or log.height_m, bearing_deg)
        rows = map(rounded_fields, periods)
        # Without --period there is only one row. Hold it back until the progress bar has been removed.
        whole = [] if period_s else list(rows)
        yield from rows
    yield from whole
    for note in log.notes:
        print(f"farfield: {note}", file=sys.stderr)


def _ascents(file: Path, setup: "Setup") -> Iterator[dict[str, Any]]:
    from acquisition.upper_air.formats import read_ascents
    from daemon.measuring.weather.upper_air import upper_air_record
    from daemon.records.text import iso_time
    from daemon.storage.store.formats import rounded_fields

    ascents = read_ascents(file, setup.utc_offset_s)
    if not ascents:
        raise StationError(f"{file} holds no complete profile")
    for ascent in ascents:
        yield {
            "time": iso_time(ascent.time_s),
            **rounded_fields(upper_air_record(ascent).model_dump(exclude={"time_s"})),
        }


def _print_ascents(rows: Iterable[dict[str, Any]]) -> None:
    keys = ["time", "source", "samples", "rejected", "inversion_base_m", "inversion_height_m", "strongest_gradient_k_m"]
    print_table(keys, ([*(row[key] for key in keys[:-1]), _text(row[keys[-1]], ".4f")] for row in rows))


def _print_whole(rows: Iterable[dict[str, Any]]) -> None:
    for row in rows:
        known = (
            [name, _text(value, ".4g") if type(value) is float else value]
            for name, value in row.items()
            if value is not None
        )
        print_table(["quantity", "value"], known)


def _print_history(rows: Iterable[dict[str, Any]]) -> None:
    for number, row in enumerate(rows):
        if number == 0:
            print(f"{'start':24}" + "".join(f"{heading:>11}" for heading, _ in _IN_HISTORY.values()))
        cells = "".join(f"{_text(row[key], f'.{decimals}f'):>11}" for key, (_, decimals) in _IN_HISTORY.items())
        print(f"{row['time'] or format(row['start_s'], 'g') + ' s':24}{cells}")


def _text(value: float | None, style: str) -> str:
    return "–" if value is None else format(value, style)
