"""Bulk reads of the store. Years of shots are too many to make a record of each."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.records import Record
from daemon.store.store import Entry, Store
from daemon.store.tables import R

Columns = dict[str, NDArray[Any]]
_CHUNK_ROWS = 20_000


class Span(NamedTuple):
    """From `start_s` up to but without `end_s`."""

    start_s: float = -math.inf
    end_s: float = math.inf


class ColumnStore(Store):
    def freeze(self) -> None:
        """From the next read until it is closed, what a running station adds is not seen."""
        self.connection.execute("BEGIN")

    def columns(self, record_type: type[Record], names: Sequence[str], span: Span, **equal: str | float) -> Columns:
        """In the order of storing. Text comes as objects, and the rest as floats with NaN for what is missing."""
        types = self._column_types(record_type)
        present = [name for name in dict.fromkeys(["id", *names]) if name in types]
        chunks: dict[str, list[NDArray[Any]]] = {
            name: [np.empty(0, object if types.get(name) == "TEXT" else float)] for name in ["id", *names]
        }
        if present:
            cursor = self.connection.cursor()
            cursor.row_factory = None
            where = " AND ".join(["time_s >= ? AND time_s < ?", *(f'"{name}" = ?' for name in equal)])
            listed = ", ".join(f'"{name}"' for name in present)
            cursor.execute(f"SELECT {listed} FROM {record_type.kind} WHERE {where}", [*span, *equal.values()])
            while rows := cursor.fetchmany(_CHUNK_ROWS):
                for name, values in zip(present, zip(*rows, strict=True), strict=True):
                    chunks[name].append(_texts(values) if types[name] == "TEXT" else np.array(values, dtype=float))
        order = np.argsort(np.concatenate(chunks["id"]))
        return {
            name: np.concatenate(chunks[name])[order] if name in types else np.full(len(order), np.nan)
            for name in names
        }

    def entries(self, record_type: type[R], span: Span) -> Iterator[Entry[R]]:
        """Like `all`, within a span."""
        if span == Span():
            yield from self.all(record_type)
        elif self._column_types(record_type):
            query = f"SELECT min(id) - 1, max(id) FROM {record_type.kind} WHERE time_s >= ? AND time_s < ?"
            done_id, last_id = self.connection.execute(query, span).fetchone()
            while last_id is not None and done_id < last_id and (page := self.after(record_type, done_id)):
                yield from (entry for entry in page if span.start_s <= entry.record.time_s < span.end_s)
                done_id = page[-1].id

    def distinct(self, record_type: type[Record], name: str, span: Span) -> list[str]:
        """In the order in which they were first stored."""
        if not self._column_types(record_type):
            return []
        query = f'SELECT "{name}" FROM {record_type.kind} WHERE time_s >= ? AND time_s < ? GROUP BY 1 ORDER BY min(id)'
        return [row[0] for row in self.connection.execute(query, span)]

    def extent(self, record_type: type[Record], span: Span, **equal: str) -> tuple[float, float] | None:
        """The first and the last time."""
        if not self._column_types(record_type):
            return None
        where = " AND ".join(["time_s >= ? AND time_s < ?", *(f'"{name}" = ?' for name in equal)])
        query, values = f"SELECT {{}}(time_s) FROM {record_type.kind} WHERE {where}", [*span, *equal.values()]
        first_s, last_s = (self.connection.execute(query.format(end), values).fetchone()[0] for end in ("min", "max"))
        return None if first_s is None else (first_s, last_s)

    def _column_types(self, record_type: type[Record]) -> dict[str, str]:
        """A store of an earlier release may lack a column, or the whole table."""
        return {row["name"]: row["type"] for row in self.connection.execute(f"PRAGMA table_info({record_type.kind})")}


def _texts(values: Sequence[str | None]) -> NDArray[np.object_]:
    return np.array([value and sys.intern(value) for value in values], dtype=object)
