"""The store for the new results. A run can be continued, but never with another calibration for the same time."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.errors import StationError
from daemon.measuring.reprocess.corrections import Corrections
from daemon.records import Level, Loss, Rollup, Transmission
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.folder import REPROCESSED, own_store
from daemon.storage.store.store import STORE_FILE, Store


@contextmanager
def new_store(
    folder: Path,
    station: str,
    span: Span,
    corrections: Corrections,
    *,
    simulated: bool,
    earlier_names: Sequence[str] = (),
) -> Iterator[Store]:
    if (folder / STORE_FILE).exists():
        with suppress(sqlite3.OperationalError), Store(folder / STORE_FILE, empty_too=True) as store:
            if (other := store.settings().get("station", station)) not in (station, *earlier_names):
                raise StationError(f"--into: {folder} holds the records of {other}, not of {station}")
    with own_store(folder, station, simulated=simulated, reprocessed=True) as store:
        _note_run(store, span, corrections.fingerprint)
        yield store


def slots_sent(store: Store, span: Span) -> set[float]:
    with ColumnStore(store.path) as columns:
        return set(columns.columns(Transmission, ["time_s"], span, status="sent")["time_s"].tolist())


def _has_results(store: Store, span: Span) -> bool:
    return bool(slots_sent(store, span)) or any(
        next(store.between(kind, *span), None) for kind in (Rollup, Level, Loss)
    )


def _note_run(store: Store, span: Span, calibration: str) -> None:
    """Save in the store's settings which calibration applies to which time span."""
    runs = [(*span, calibration)]
    for start_s, end_s, other in json.loads(store.settings()[REPROCESSED]):
        if other != calibration and _has_results(store, span.within(Span(start_s, end_s))):
            raise StationError(
                f"--into: {store.path.parent} holds results of this time with another calibration; "
                "use a new folder, or leave them out with --from and --to"
            )
        outside = [(start_s, min(end_s, span.start_s)), (max(start_s, span.end_s), end_s)]
        runs += [(from_s, until_s, other) for from_s, until_s in outside if from_s < until_s]
    store.save_settings({REPROCESSED: json.dumps(runs)})
