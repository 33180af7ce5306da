"""Stores gap records safely. Some are committed at once, because the data that they cover is about to be deleted."""

import math
from collections.abc import Iterable

from acquisition.clock import EARLIEST_PLAUSIBLE_S, is_plausible
from daemon.records import Gap, GapCause, Level
from daemon.records.text import storable_text
from daemon.storage.store.store import Store
from daemon.storage.store.tables import insert_statement, to_row


def make_gap(source: str, time_s: float, duration_s: float, cause: GapCause) -> Gap:
    """Create a gap. A time or duration that is not finite becomes 0; such a value may be why the item was lost."""
    time_s, duration_s = (each if math.isfinite(each) else 0.0 for each in (time_s, duration_s))
    return Gap(time_s=time_s, source=storable_text(source), duration_s=duration_s, cause=cause)


def insert_gap(store: Store, station: str, gap: Gap) -> None:
    """Insert a gap within the caller's transaction.

    A gap with an implausible time is put at the last known time, without a duration. Each gap gets its own millisecond,
    because InfluxDB keeps only one point for each source and time.
    """
    execute, time_s, duration_s = store.connection.execute, gap.time_s, gap.duration_s
    if not is_plausible(time_s):
        (last_s,) = execute(f"SELECT (SELECT time_s FROM {Level.kind} ORDER BY id DESC LIMIT 1)").fetchone()
        time_s, duration_s = last_s if is_plausible(last_s or 0) else EARLIEST_PLAUSIBLE_S + 60, 0.0
    moved = _at_a_free_time(store, gap.model_copy(update={"time_s": time_s, "duration_s": duration_s}))
    execute(insert_statement(Gap), to_row(station, moved))


def spread_staged_gaps(store: Store) -> None:
    """Give each staged gap its own time.

    After a clock step, two gaps can begin at the same time, and neither may be treated as a duplicate.
    """
    earlier: list[Gap] = []
    for index, record in enumerate(store.staged):
        if isinstance(record, Gap):
            store.staged[index] = gap = _at_a_free_time(store, record, earlier)
            earlier.append(gap)


def _at_a_free_time(store: Store, gap: Gap, staged: Iterable[Gap] = ()) -> Gap:
    time_s, duration_s = gap.time_s, gap.duration_s
    nearby = f"SELECT time_s FROM {Gap.kind} WHERE time_s BETWEEN ? AND ? AND source = ?"
    taken_s = [row[0] for row in store.connection.execute(nearby, [time_s - 60, time_s + 0.001, gap.source])]
    taken_ms = {
        round(1000 * each) for each in (*taken_s, *(each.time_s for each in staged if each.source == gap.source))
    }
    while round(1000 * time_s) in taken_ms:
        time_s, duration_s = time_s - 0.001, duration_s + 0.001
    return gap.model_copy(update={"time_s": time_s, "duration_s": duration_s})


def commit_gaps(store: Store, station: str, gaps: Iterable[Gap]) -> None:
    """Write the gaps to the disk before returning, so that the caller can then delete a file. Raises sqlite3.Error."""
    execute = store.connection.execute
    (synchronous,) = execute("PRAGMA synchronous").fetchone()
    execute("PRAGMA synchronous = FULL")
    try:
        with store.connection:
            for gap in gaps:
                insert_gap(store, station, gap)
    finally:
        execute(f"PRAGMA synchronous = {synchronous}")
