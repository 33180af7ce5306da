"""Deleting the bulk of the store, a little at a time."""

from collections.abc import Sequence

from daemon.records import Gap, History, Level, Record
from daemon.store.backlog import Backlog
from daemon.store.store import Store

BULK: tuple[type[Record], ...] = (Level, History)
_ROWS_AT_A_TIME = 5000
_ALWAYS_KEPT_S = 86400


def spare_bytes(store: Store) -> int:
    query = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
    return int(store.connection.execute(query).fetchone()[0])


def delete_delivered(store: Store, record_type: type[Record], before_s: float, destinations: Sequence[str]) -> bool:
    """Returns whether there may be more."""
    last_id = min(
        [store.last_id(record_type), *(Backlog(store, each).delivered_up_to(record_type) for each in destinations)]
    )
    table = record_type.kind
    oldest = f"SELECT id FROM {table} WHERE time_s < ? ORDER BY time_s LIMIT {_ROWS_AT_A_TIME}"
    with store.connection:
        query = f"DELETE FROM {table} WHERE id IN ({oldest}) AND +id <= ?"
        return store.connection.execute(query, [before_s, last_id]).rowcount > 0


def delete_oldest(store: Store, record_type: type[Record]) -> bool:
    """Delivered or not, but never those of the last day. It stages a gap, and returns whether it deleted any."""
    table, before_s = record_type.kind, (store.newest_time_s(record_type) or 0) - _ALWAYS_KEPT_S
    oldest = f"SELECT time_s FROM {table} WHERE time_s < ? ORDER BY time_s LIMIT {_ROWS_AT_A_TIME}"
    from_s, until_s = store.connection.execute(
        f"SELECT min(time_s), max(time_s) FROM ({oldest})", [before_s]
    ).fetchone()
    if from_s is None:
        return False
    with store.connection:
        store.connection.execute(f"DELETE FROM {table} WHERE time_s <= ?", [until_s])
    store.add(Gap(time_s=from_s, source=table, duration_s=until_s - from_s, cause="disk"))
    return True
