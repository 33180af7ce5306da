"""`farfield fit`"""

import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from daemon.cli.common import JsonOption, print_json_lines, print_table, progress_bar
from daemon.cli.span import FromOption, ToOption, parse_span
from daemon.config.suggestions import did_you_mean, one_of
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.modelling.learning.campaign import Reading
    from daemon.storage.store.columns import Span
    from propagation.site.model import SiteModel

T = TypeVar("T")

_TONES_WORTH_PROCESSES = 300_000
_MOST_PROCESSES = 4


def fit(
    file: Annotated[Path | None, typer.Argument(metavar="[CSV]", help="An earlier campaign to learn from.")] = None,
    data_dir: Annotated[Path | None, typer.Option("--data", metavar="DIR", help="Or a station's data folder.")] = None,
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
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="CSV: the microphone, if it names none.")] = None,
    bearing: Annotated[float | None, typer.Option(metavar="DEG", help="CSV: where the sound travels to.")] = None,
    wind_height: Annotated[float | None, typer.Option(metavar="M", help="CSV: of its wind; by default 10.")] = None,
    time_zone: Annotated[str | None, typer.Option(metavar="ZONE", help="CSV: of its times; by default UTC.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="CSV: for dates like 01/02/2026.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Learn the site's own model. A running station takes it up at its next shot."""
    from daemon.modelling.learning.model_file import MODEL_FILE, write_model
    from daemon.modelling.learning.training import fit_record
    from daemon.storage.store.formats import rounded_fields

    span, output = parse_span(start, end), output or (data_dir or Path()) / MODEL_FILE
    if file and not data_dir:
        if output.resolve() == file.resolve():
            raise StationError(f"--output: that would overwrite {file}")
        base = None if base == "none" else base
        reading = _reading(column or [], channel, bearing, wind_height, time_zone, day_first, base)
        model = _fit_campaign(file, reading, span, base)
    elif file or not data_dir:
        raise StationError("expected either a campaign's CSV file or --data DIR")
    elif any(option is not None for option in (column, channel, bearing, wind_height, time_zone, day_first)):
        raise StationError(
            "--column, --channel, --bearing, --wind-height, --time-zone and --day-first are for a CSV file"
        )
    else:
        model = _fit_store(data_dir, span if start else None, span.end_s, base)
    if not model.fitted:
        fullest = max(model.tones, key=lambda tone: tone.shots - tone.below_noise, default=None)
        raise StationError(f"too little data to fit: {fullest.too_little_data if fullest else 'there are no shots'}")
    write_model(output, model)

    fits = [fit_record(0, tone) for tone in model.tones]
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


def _fit_store(data_dir: Path, span: "Span | None", end_s: float, base: str | None) -> "SiteModel":
    from daemon.modelling.learning.observations import SITE
    from daemon.modelling.learning.training import Training
    from daemon.records import Excess, Prediction
    from daemon.storage.store.columns import ColumnStore
    from daemon.storage.store.site_facts import SiteFacts
    from daemon.storage.store.store import STORE_FILE

    with ColumnStore(data_dir / STORE_FILE) as store:
        facts, last_id = SiteFacts.load(store), store.last_id(Excess)
        span = span or facts.history(min(end_s, store.newest_time_s(Excess) or time.time()))._replace(end_s=end_s)
        channels = store.distinct(Excess, "channel", span)
        if base not in (None, "none") and (base == SITE or not store.last(Prediction, model=base or "")):
            stored = [name for name in store.distinct(Prediction, "model", span) if name != SITE]
            raise StationError(f"--base: expected {' or '.join([*stored, 'none'])}, not {base!r}")
    training = Training(store.path, span, last_id, None if base == "none" else base or facts.base_model)
    fitted = _each(training.fit_channel, [(name,) for name in channels], last_id)
    return training.model([tone for tones in fitted for tone in tones], facts)


def _reading(
    columns: Sequence[str],
    channel: str | None,
    bearing: float | None,
    wind_height_m: float | None,
    time_zone: str | None,
    day_first: bool | None,
    base: str | None,
) -> "Reading":
    from zoneinfo import ZoneInfo, available_timezones

    from daemon.modelling.learning.campaign import Reading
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
    if bearing is not None and not 0 <= bearing <= 360:
        raise StationError(f"--bearing: expected 0 to 360, not {bearing:g}")
    if wind_height_m is not None and not 0.5 <= wind_height_m <= 300:
        raise StationError(f"--wind-height: expected 0.5 to 300, not {wind_height_m:g}")
    try:
        zone = one_of(time_zone, available_timezones(), "a zone such as Europe/Helsinki") if time_zone else "UTC"
    except ValueError as error:
        raise StationError(f"--time-zone: {error}") from None
    channel, wind_height_m = channel or Reading.channel, wind_height_m or Reading.wind_height_m
    return Reading(channel, ZoneInfo(zone), day_first, bearing, named, base is not None, wind_height_m)


def _fit_campaign(file: Path, reading: "Reading", span: "Span", base: str | None) -> "SiteModel":
    from daemon.modelling.learning.campaign import read_campaign
    from propagation.models.registry import MODELS
    from propagation.site.family import fit_tone
    from propagation.site.model import SiteModel

    if base is not None and base not in MODELS:
        raise StationError(f"--base: expected {', '.join(MODELS)} or none, not {base!r}")
    campaign = read_campaign(file, reading, span)
    for note in campaign.notes:
        print(f"farfield: note: {note}", file=sys.stderr)
    jobs = [(*key, shots) for key, shots in campaign.tones.items()]
    tones = _each(fit_tone, jobs, sum(map(len, campaign.tones.values())))
    return SiteModel(origin=file.name, base_model=base, tones=tones)


def _each(function: Callable[..., T], jobs: Sequence[tuple[object, ...]], tones: int) -> list[T]:
    """On several cores if there is much to do, and then behind a station that may be running."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with progress_bar() as progress:
        if tones < _TONES_WORTH_PROCESSES or len(jobs) < 2:
            return [function(*job) for job in progress.track(jobs, description="Fitting")]
        processes = min(len(jobs), os.cpu_count() or 1, _MOST_PROCESSES)
        with ProcessPoolExecutor(processes, get_context("spawn"), os.nice, (10,)) as pool:
            return list(progress.track(pool.map(function, *zip(*jobs, strict=True)), len(jobs), description="Fitting"))
