"""`farfield fit`"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_notes, print_table, progress_bar
from daemon.cli.span import FromOption, ToOption, parse_span
from daemon.config.suggestions import did_you_mean
from daemon.errors import StationError

T = TypeVar("T")

_TONES_WORTH_PROCESSES = 300_000
_MOST_PROCESSES = 4


def fit(
    file: Annotated[Path | None, typer.Argument(metavar="[CSV]", help="An earlier campaign to learn from.")] = None,
    data_dir: Annotated[
        Path | None, typer.Option("--data", metavar="DIR", help="Learn from this data folder instead.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default site-model.json, in DIR or else here.")
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    base: Annotated[
        str | None, typer.Option(metavar="MODEL", help="A model to correct, or none. By default the station's choice.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help="CSV: what a column holds. It can be repeated.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="CSV: the microphone, if no column names it.")
    ] = None,
    bearing: Annotated[float | None, typer.Option(metavar="DEG", help="CSV: where the sound travels to.")] = None,
    wind_height: Annotated[
        float | None, typer.Option(metavar="M", help="CSV: height of the wind sensor; by default 10.")
    ] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="CSV: zone of its times; by default UTC.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="CSV: for dates like 01/02/2026.")
    ] = None,
    as_json: JsonOption = False,
    across_changes: Annotated[
        bool, typer.Option("--across-changes", help="DIR: also learn from the time before a change of geometry.")
    ] = False,
) -> None:
    """Learn the site's own model. A running station uses it from its next shot."""
    from daemon.modelling.learning.fitting import campaign_reading, fit_campaign, fit_store
    from daemon.modelling.learning.model_file import MODEL_FILE, write_model
    from daemon.modelling.learning.training import fit_record
    from daemon.storage.history.history import note_lines
    from daemon.storage.store.formats import rounded_fields

    span, output = parse_span(start, end), output or (data_dir or Path()) / MODEL_FILE
    notes: dict[str, list[str]] = {}

    def show_notes(found: dict[str, list[str]]) -> None:
        notes.update(found)
        print_notes(note_lines(found))

    if file and not data_dir:
        if across_changes:
            raise StationError("--across-changes is for --data DIR")
        if output.resolve() == file.resolve():
            raise StationError(f"--output: that would overwrite {file}")
        base = None if base == "none" else base
        reading = campaign_reading(_named(column or []), channel, bearing, wind_height, time_zone, day_first, base)
        model = fit_campaign(file, reading, span, base, lambda note: print_notes([note]), _each)
    elif file or not data_dir:
        raise StationError("expected either a campaign's CSV file or --data DIR")
    elif any(option is not None for option in (column, channel, bearing, wind_height, time_zone, day_first)):
        raise StationError(
            "--column, --channel, --bearing, --wind-height, --time-zone and --day-first are for a CSV file"
        )
    else:
        model = fit_store(data_dir, span, base, _each, show_notes, across_changes=across_changes)
    write_model(output, model)

    fits = [fit_record(0, tone, notes.get(tone.channel, ())) for tone in model.tones]
    if as_json:
        print_json_lines(rounded_fields(each.model_dump(exclude={"time_s"})) for each in fits)
        return
    print_table(
        ["channel", "Hz", "shots", "below noise, %", "rms, dB", "90 % interval, dB", "status", "inputs"],
        (
            [
                *(each.channel, f"{each.frequency_hz:g}", each.shots, each.below_noise_pct),
                *(each.rms_db, each.interval_db, each.status.replace("_", " ")),
                each.detail or (each.inputs or "none").replace(",", ", "),
            ]
            for each in fits
        ),
    )
    print(f"\nThe errors are by cross-validation in blocks of time. The model is in {output}.")


def _named(columns: Sequence[str]) -> dict[str, str]:
    from daemon.modelling.learning.headings import QUANTITIES, meaning

    named = {}
    for text in columns:
        name, _, heading = map(str.strip, text.partition("="))
        if not heading or meaning(name) is None:
            raise StationError(
                f"--column: expected the form wind_speed_m_s=HEADING or 500=HEADING, not {text!r}"
                f"{did_you_mean(name, QUANTITIES) if heading else ''}"
            )
        named[name] = heading
    return named


def _each(function: Callable[..., T], jobs: Sequence[tuple[object, ...]], tones: int) -> list[T]:
    """Run the jobs. A large fit uses several cores, at low priority because a station may be running."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with progress_bar() as progress:
        if tones < _TONES_WORTH_PROCESSES or len(jobs) < 2:
            return [function(*job) for job in progress.track(jobs, description="Fitting")]
        processes = min(len(jobs), os.cpu_count() or 1, _MOST_PROCESSES)
        with ProcessPoolExecutor(processes, get_context("spawn"), os.nice, (10,)) as pool:
            return list(progress.track(pool.map(function, *zip(*jobs, strict=True)), len(jobs), description="Fitting"))
