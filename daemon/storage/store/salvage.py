"""The records, settings and cursors that can still be read in a damaged store."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, suppress
from typing import Any

from daemon.records import RECORD_TYPES, Record
from daemon.storage.store.raw_pages import MAGIC, PageFile, Row
from daemon.storage.store.store import APPLICATION_ID, Entry
from daemon.storage.store.tables import R, from_row

_SCHEMA_PAGES = 500  # The tables are made first, so their definitions lie near the start.
_LARGEST_ID = 10**15
# The root pages of the first tables that every store creates. They are used if the definitions are lost.
_FIRST_ROOTS = {"settings": 2, "cursors": 4}


class Salvage:
    """Reads a damaged store. Its methods give None in place of lost rows."""

    def __init__(self, file: PageFile) -> None:
        self._file = file
        self._roots: dict[str, int] = {}
        self._columns = {kind: ["id", "station", *each.model_fields] for kind, each in RECORD_TYPES.items()}
        definitions = list(file.rows(1))
        if None in definitions:
            pages = range(2, min(file.page_count, _SCHEMA_PAGES) + 1)
            definitions = [row for number in pages for row in file.leaf_rows(number)] + definitions
        self._has_whole_schema = None not in file.rows(1)
        for row in filter(None, definitions):
            self._define(row.values)

    @property
    def stated_format(self) -> int:
        """The format version in the file's header, or 0 if the header is lost."""
        return int.from_bytes(self._file.header[60:64]) if self._has_our_header else 0

    @property
    def is_ours(self) -> bool:
        """Whether this is a farfield store.

        A file of whole pages that has lost everything that identifies it counts as one.
        """
        header = self._file.header
        if self._has_our_header or {"cursors", "backlogs"} <= self._roots.keys() or "shot_weather" in self._roots:
            return True
        if header.startswith(MAGIC) and self._file.size_bytes >= 512:
            return False
        return self._file.size_bytes % 4096 == 0 or MAGIC.startswith(header[: len(MAGIC)]) or not any(header)

    def settings(self) -> dict[str, str | float]:
        return dict(self.bookkeeping("settings", str, str | float | int))

    def bookkeeping(self, table: str, *types: Any) -> list[Any]:
        """The first values of each row of `table`, for the rows in which these values have the given types."""
        root = self._roots.get(table) or _FIRST_ROOTS.get(table)
        rows = (row.values[: len(types)] for row in filter(None, self._file.rows(root) if root else []))
        return [values for values in rows if len(values) == len(types) and all(map(isinstance, values, types))]

    def last_ids(self) -> dict[str, int] | None:
        """The last id of each kind that ever had a record. None if the ids are not known for certain."""
        if "sqlite_sequence" not in self._roots or None in self._file.rows(self._roots["sqlite_sequence"]):
            return None
        last_ids = dict(self.bookkeeping("sqlite_sequence", str, int))
        return last_ids if all(0 <= each < _LARGEST_ID for each in last_ids.values()) else None

    def entries(
        self, record_type: type[R], *, backwards: bool = False, seen: set[int] | None = None
    ) -> Iterator[Entry[R] | None]:
        if record_type.kind in self._roots:
            for row in self._file.rows(self._roots[record_type.kind], backwards=backwards, seen=seen):
                yield row and self._entry(record_type, row)
        elif not self._has_whole_schema:
            yield None

    def strays(self, record_types: Collection[type[Record]], seen: set[int]) -> Iterator[list[Entry[Record]]]:
        """Entries from leaf pages that no table points to any more. A page is used if its rows fit exactly one kind."""
        for number in range(2, self._file.page_count + 1):
            if number not in seen and (rows := list(filter(None, self._file.leaf_rows(number)))):
                fits = list(filter(None, (self._fitting(each, rows) for each in RECORD_TYPES.values())))
                if len(fits) > 1:  # Rows from before a field was added are shorter, and may fit other kinds too.
                    fits = [each for each in fits if len(self._columns[each[0].record.kind]) == len(rows[0].values)]
                if len(fits) == 1 and type(fits[0][0].record) in record_types:
                    yield fits[0]

    @property
    def _has_our_header(self) -> bool:
        return int.from_bytes(self._file.header[68:72]) == APPLICATION_ID

    def _fitting(self, record_type: type[Record], rows: Iterable[Row]) -> list[Entry[Record]]:
        entries: list[Entry[Record]] = []
        for failures, row in enumerate(rows):
            if entry := self._entry(record_type, row):
                entries.append(entry)
            elif failures > 2 and not entries:
                break
        return entries

    def _entry(self, record_type: type[R], row: Row) -> Entry[R] | None:
        columns = self._columns[record_type.kind]
        values = dict(zip(columns, row.values, strict=False))
        is_shaped = len(row.values) <= len(columns) and values["id"] is None and isinstance(values.get("station"), str)
        if is_shaped and 0 < row.id < _LARGEST_ID:
            with suppress(ValueError):
                return Entry(row.id, values["station"], from_row(record_type, values))
        return None

    def _define(self, values: list[Any]) -> None:
        match values:
            case ["table", str(name), str(), int(root), str(statement)] if statement.startswith("CREATE TABLE"):
                self._roots[name] = root
                if name in RECORD_TYPES and (columns := _columns_in(name, statement))[:2] == ["id", "station"]:
                    self._columns[name] = columns


def _columns_in(table: str, statement: str) -> list[str]:
    with suppress(sqlite3.Error, ValueError), closing(sqlite3.connect(":memory:")) as scratch:
        scratch.execute(statement)
        return [row[1] for row in scratch.execute(f"PRAGMA table_info({table})")]
    return []
