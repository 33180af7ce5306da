"""Deletes levels and histories, which make up most of the store, in small batches.

The rows are chosen before the write lock is taken, because the station's loop waits for that lock only briefly.
"""

import contextlib
import itertools
import math
import sqlite3
from bisect import bisect_right
from collections.abc import Iterator, Sequence

from daemon.records import Gap, History, Level, Record
from daemon.storage.store.backlog import Backlog, IdRange, merged
from daemon.storage.store.gaps import insert_gap, make_gap
from daemon.storage.store.store import Store

BULK: tuple[type[Record], ...] = (Level, History)
STEADY_S = 600.0  # A longer step between two rows is a break in the recording, or a jump of the clock.
_ROWS_AT_A_TIME = 2000
_PAGES_AT_A_TIME = 256
_ALWAYS_KEPT_S = 86400
_LONGEST_BREAK_S = 30 * 86400
_RANGES_IN_QUERY = 50


def spare_bytes(store: Store) -> int:
    query = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
    return int(store.connection.execute(query).fetchone()[0])


def shrink(store: Store) -> bool:
    """Return some empty pages to the file system. Returns False if there are none, or the store has no auto-vacuum."""
    before_bytes = spare_bytes(store)
    if before_bytes and store.connection.execute("PRAGMA auto_vacuum").fetchone()[0]:
        store.connection.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_A_TIME})")
        store.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()  # Only this shortens the file.
    return spare_bytes(store) < before_bytes


def delete_delivered(store: Store, record_type: type[Record], before_s: float, destinations: Sequence[str]) -> bool:
    """Delete a batch of old, delivered records. Returns whether there may be more.

    Records whose delivery was postponed, or that a destination rejected, are kept.
    """
    undelivered = [Backlog(store, each).undelivered(record_type) for each in destinations]
    last_id = min([store.last_id(record_type), *(cursor for cursor, _ in undelivered)])
    kept = merged(each for _, ranges in undelivered for each in ranges)
    # SQLite skips the long ranges much faster than Python, but it limits the number of conditions.
    longest = sorted(kept, key=lambda each: each[0] - each[1])[:_RANGES_IN_QUERY]
    outside = "".join(f" AND +id NOT BETWEEN {first} AND {last}" for first, last in longest)
    query = f"SELECT id FROM {record_type.kind} WHERE time_s < ? AND +id <= ?{outside} ORDER BY time_s"
    with contextlib.closing(store.connection.execute(query, [before_s, last_id])) as rows:
        ids = list(itertools.islice((row[0] for row in rows if not _is_within(row[0], kept)), _ROWS_AT_A_TIME))
    with store.connection:
        _delete(store, record_type, ids)
    return bool(ids)


def delete_oldest(
    store: Store, record_type: type[Record], before_s: float = math.inf, longest_break_s: float = _LONGEST_BREAK_S
) -> bool:
    """Delete a batch of the earliest stored records, delivered or not. Returns whether any were deleted.

    A gap is inserted in the same transaction. Records from `before_s` on are kept, and so is the last day of the
    recording. When that day is measured, a step of more than `longest_break_s` between rows is treated as a clock
    error, and counts as no time.
    """
    duration = "duration_s" if "duration_s" in record_type.model_fields else "0"
    rows = store.connection.execute(
        f"SELECT id, station, time_s, coalesce({duration}, 0) AS duration_s FROM {record_type.kind} "
        f"WHERE id <= ? AND +time_s < ? ORDER BY id LIMIT {_ROWS_AT_A_TIME}",
        [_id_before_last_day(store, record_type, longest_break_s), before_s],
    ).fetchall()
    with store.connection:
        _delete(store, record_type, [row["id"] for row in rows])
        for gap in _gaps(record_type, rows):
            insert_gap(store, rows[0]["station"], gap)
    return bool(rows)


def delete_first(store: Store, record_type: type[Record]) -> None:
    """Delete a batch of the earliest stored records, whatever their time, and without recording a gap."""
    query = f"SELECT id FROM {record_type.kind} ORDER BY id LIMIT {_ROWS_AT_A_TIME}"
    ids = [row[0] for row in store.connection.execute(query)]
    with store.connection:
        _delete(store, record_type, ids)


def _delete(store: Store, record_type: type[Record], ids: Sequence[int]) -> None:
    # Use one statement: after each one, this thread must wait for the GIL while it holds the store's write lock.
    if ids:
        store.connection.execute(f"DELETE FROM {record_type.kind} WHERE id IN ({','.join(map(str, ids))})")


def _is_within(row_id: int, ranges: Sequence[IdRange]) -> bool:
    index = bisect_right(ranges, row_id, key=lambda each: each[0])
    return index > 0 and row_id <= ranges[index - 1][1]


def _id_before_last_day(store: Store, record_type: type[Record], longest_break_s: float) -> int:
    """The id of a row just before the last day of the recording, or 0 if there is no more than a day.

    The search goes back from the last row, in long strides where the time runs steadily.
    """
    query = f"SELECT id, time_s FROM {record_type.kind} WHERE id <= ? AND time_s < 1e300 ORDER BY id DESC LIMIT 1"
    row = store.connection.execute(query, [store.last_id(record_type)]).fetchone()
    age_s, stride = 0.0, 1
    while row and age_s <= _ALWAYS_KEPT_S:
        earlier = store.connection.execute(query, [row["id"] - stride]).fetchone()
        step_s = row["time_s"] - earlier["time_s"] if earlier else math.inf
        if abs(step_s) > STEADY_S and stride > 1:
            stride //= 2
            continue
        age_s += step_s if abs(step_s) <= longest_break_s else 0  # A jump and its correction cancel.
        row, stride = earlier, 2 * stride
    return int(row["id"]) if row else 0


def _gaps(record_type: type[Record], rows: Sequence[sqlite3.Row]) -> Iterator[Gap]:
    """One gap for each continuous span of time, so that a row with a wrong time does not cause a gap of years."""
    spans: list[tuple[float, float]] = []
    for from_s, until_s in sorted((row["time_s"], row["time_s"] + row["duration_s"]) for row in rows):
        if spans and from_s - spans[-1][1] <= _ALWAYS_KEPT_S:
            spans[-1] = (spans[-1][0], max(spans[-1][1], until_s))
        else:
            spans.append((from_s, until_s))
    return (make_gap(record_type.kind, from_s, until_s - from_s, "disk") for from_s, until_s in spans)
