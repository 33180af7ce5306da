"""A station's data folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daemon.api.arguments import FilePath, Time, as_choice, as_path, as_span
from daemon.api.errors import FarfieldError, api_errors, warn
from daemon.api.frames import make_frame
from daemon.storage.store.files import STORE_FILE

if TYPE_CHECKING:
    from pandas import DataFrame

    from daemon.records import Record
    from daemon.storage.store.store import Entry


@dataclass(frozen=True)
class DataFolder:
    """A station's data folder, from `open_data`. It keeps no file open, so there is nothing to close.

    Attributes:
        path: The folder.
    """

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def kinds(self) -> list[str]:
        """The names that `table` accepts, such as "excess", "predictions", "levels" and "weather"."""
        from daemon.records import RECORD_TYPES

        return sorted(RECORD_TYPES)

    def table(
        self, kind: str, start: Time | None = None, end: Time | None = None, *, channel: str | None = None
    ) -> "DataFrame":
        """Read the records of one kind. Each call reads the folder again, so it sees a running station's new records.

        Args:
            kind: One of `kinds`.
            start: The first time to include, as a datetime or as text such as "2026-06-01" or
                "2026-06-01T06:00+03:00". A time without a zone is UTC. By default the first record.
            end: The first time to leave out. By default there is no end.
            channel: Only the records of this microphone.

        Returns:
            One row for each record, in the order of time. The columns and values are those of `farfield export`:
            `time` (UTC), `station`, the kind's fields (see docs/records.md) and `id`. Each band is a column, such as
            `leq_1000hz_db`. Other lists are tuples. A missing value is NaN or NA, never zero.

            In "excess", look at `status`: where it is "below_noise", `excess_db` is only a lower bound.

        Raises:
            FarfieldError: The kind, the channel or a time is not valid, or the store cannot be read.

        Warns:
            FarfieldWarning: Some rows are damaged, and were left out.
        """
        from daemon.records import RECORD_TYPES
        from daemon.storage.store.columns import ColumnStore, Span

        record_type = RECORD_TYPES[as_choice(kind, self.kinds, "kind")]
        if channel is not None and "channel" not in record_type.model_fields:
            raise FarfieldError(f"channel: records of {kind} have no channel")
        with api_errors(), ColumnStore(self.path / STORE_FILE) as store:
            equal = {} if channel is None else {"channel": channel}
            frame = _records_frame(record_type, store.entries(record_type, as_span(start, end), **equal))
            if frame.empty and channel is not None and (known := store.distinct(record_type, "channel", Span())):
                as_choice(channel, known, "channel")
        if count := store.skipped.total():
            warn(f"{count} row(s) of {kind} cannot be read, and are left out")
        return frame.sort_values("time", kind="stable", ignore_index=True)


def open_data(folder: FilePath) -> DataFolder:
    """Open a station's data folder. The station may be running, and the folder may be read-only. No record is changed.

    Args:
        folder: The folder that holds `farfield.sqlite3`, or that file itself.

    Returns:
        The folder. Its `table` method reads records.

    Raises:
        FarfieldError: The folder holds no store, or the store is damaged or has a newer format.
    """
    from daemon.storage.store.store import Store

    path = as_path(folder, "folder").absolute()
    path = path.parent if path.name == STORE_FILE else path
    with api_errors(), Store(path / STORE_FILE):
        return DataFolder(path)


def _records_frame(record_type: "type[Record]", entries: "Iterator[Entry[Record]]") -> "DataFrame":
    from daemon.storage.store.formats import as_columns, column_names, column_type, series_names

    series = series_names(record_type)

    def row(entry: "Entry[Record]") -> dict[str, Any]:
        lists = {name: getattr(entry.record, name) for name in series}
        return as_columns(entry) | lists | {"time": entry.record.time_s}

    types = {name: datetime if name == "time" else column_type(record_type, name) for name in column_names(record_type)}
    return make_frame(map(row, entries), types | dict.fromkeys(series, tuple))
