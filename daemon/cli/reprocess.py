"""`farfield reprocess`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.common import (
    JsonOption,
    StationDataOption,
    print_json_lines,
    print_table,
    progress_bar,
    stop_on_signals,
)
from daemon.cli.span import FromOption, ToOption, parse_span
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.measuring.reprocess.run import Tally


def reprocess(
    into: Annotated[Path, typer.Option(metavar="DIR", help="The new data folder. An existing one is continued.")],
    config_path: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG]", help="Take full_scale_db, correction and the sound powers from here."),
    ] = None,
    data_dir: StationDataOption = None,
    archive: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A remote copy, in place of the data folder's archive.")
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster, such as tcp://host:8786.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Analyse the archived shots again, with today's analysis or a corrected calibration, into a new store."""
    from daemon.config.loading import load_config
    from daemon.measuring.reprocess import executors, run
    from daemon.storage.store.store import STORE_FILE

    if workers and scheduler is not None:
        raise StationError("expected either --workers or --scheduler")
    config = load_config(config_path) if config_path else None
    if config and config.passive:
        raise StationError(f"{config_path} is for a passive station, which archives no shots")
    if config and not data_dir and (not archive or (config.station.data_dir / STORE_FILE).exists()):
        data_dir = config.station.data_dir
    if (archive := archive or data_dir) is None:
        raise StationError("expected the station's CONFIG, --data DIR or --archive DIR")
    request = run.Request(archive, into, parse_span(start, end), data_dir, config)
    pool = executors.local_pool(workers) if scheduler is None else executors.dask_pool(scheduler)

    with stop_on_signals() as stop, progress_bar() as progress:
        bar, reported = progress.add_task("Reprocessing", total=None), 0

        def show(tally: "Tally") -> None:
            nonlocal reported
            progress.update(bar, total=tally.archived, completed=tally.handled)
            for folder, problem in tally.problems[reported:]:
                print(f"Skipped {folder}: {problem.replace(str(folder), 'it')}", file=sys.stderr)
            reported = len(tally.problems)

        tally = run.reprocess(request, pool, stop, show)
    _print(tally, as_json)
    if tally.handled < tally.archived:
        raise StationError("interrupted; run it again to continue")
    if tally.problems:
        raise StationError(f"{len(tally.problems)} of {tally.archived} shots were skipped; the others are in {into}")


def _print(tally: "Tally", as_json: bool) -> None:
    counts = {name: getattr(tally, name) for name in ("archived", "reprocessed", "done_before", "not_sent")}
    counts |= {"skipped": len(tally.problems), "not_archived": tally.not_archived}
    if as_json:
        print_json_lines([counts | {"corrections": tally.changes}])
        return
    print_table(["shots", ""], ([name.replace("_", " "), count] for name, count in counts.items()))
    if tally.changes:
        print()
        print_table(["correction", "shots"], tally.changes.items())
