"""Bulk reads of the store, as arrays. Making a record object for each of years of shots would be too slow."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from daemon.records import Record
from daemon.storage.store.store import PAGE_ROWS, Entry, Store
from daemon.storage.store.tables import IN_SPAN, POSSIBLE_TIMES_S, R, where

Columns = dict[str, NDArray[Any]]
_CHUNK_ROWS = 20_000


class Span(NamedTuple):
    """From `start_s` up to but without `end_s`."""

    start_s: float = -math.inf
    end_s: float = math.inf

    def within(self, other: "Span") -> "Span":
        """The time that both cover. If there is none, the result does not end after its start."""
        return Span(max(self.start_s, other.start_s), min(self.end_s, other.end_s))


class ColumnStore(Store):
    def freeze(self) -> None:
        """From the next read until the store is closed, do not see the records that a running station adds."""
        if not self.connection.in_transaction:
            self.connection.execute("BEGIN")

    def columns(self, record_type: type[Record], names: Sequence[str], span: Span, **equal: str | float) -> Columns:
        """Arrays in the order of storing. Text comes as objects, and the rest as floats with NaN for missing values."""
        types = self._column_types(record_type)
        present = [name for name in dict.fromkeys(["id", *names]) if name in types]
        chunks: dict[str, list[NDArray[Any]]] = {
            name: [np.empty(0, object if types.get(name) == "TEXT" else float)] for name in ["id", *names]
        }
        if present:
            cursor = self.connection.cursor()
            cursor.row_factory = None
            clause, values = where(IN_SPAN, span, **equal)
            listed = ", ".join(f'"{name}"' for name in present)
            cursor.execute(f"SELECT {listed} FROM {record_type.kind} {clause}", values)
            while rows := cursor.fetchmany(_CHUNK_ROWS):
                for name, array in self._readable_arrays(record_type, present, types, rows).items():
                    chunks[name].append(array)
        order = np.argsort(np.concatenate(chunks["id"]))
        return {
            name: np.concatenate(chunks[name])[order] if name in types else np.full(len(order), np.nan)
            for name in names
        }

    def entries(self, record_type: type[R], span: Span, **equal: str) -> Iterator[Entry[R]]:
        """Like `all`, but only the records within a span that have these values."""
        if span == Span() and not equal:
            yield from self.all(record_type)
        elif self._column_types(record_type):
            query = f"SELECT min(id) - 1, max(id) FROM {record_type.kind} WHERE {IN_SPAN}"
            done_id, last_id = self.connection.execute(query, span).fetchone()
            while (
                last_id is not None
                and done_id < last_id
                and (page := self.after(record_type, done_id, PAGE_ROWS, **equal))
            ):
                yield from (entry for entry in page if span.start_s <= entry.record.time_s < span.end_s)
                done_id = page[-1].id

    def distinct(self, record_type: type[Record], name: str, span: Span) -> list[str]:
        """The different values of a column, in the order in which they were first stored."""
        if not self._column_types(record_type):
            return []
        query = f'SELECT "{name}" FROM {record_type.kind} WHERE {IN_SPAN} GROUP BY 1 ORDER BY min(id)'
        return [row[0] for row in self.connection.execute(query, span) if not isinstance(row[0], bytes)]

    def extent(self, record_type: type[Record], span: Span, **equal: str) -> tuple[float, float] | None:
        """The first and the last time."""
        if not self._column_types(record_type):
            return None
        span = Span(max(span.start_s, POSSIBLE_TIMES_S[0]), min(span.end_s, POSSIBLE_TIMES_S[1]))
        clause, values = where(IN_SPAN, span, **equal)
        query = f"SELECT {{}}(time_s) FROM {record_type.kind} {clause}"
        first_s, last_s = (self.connection.execute(query.format(end), values).fetchone()[0] for end in ("min", "max"))
        return None if first_s is None else (first_s, last_s)

    def _readable_arrays(
        self, record_type: type[Record], names: Sequence[str], types: dict[str, str], rows: Sequence[Sequence[Any]]
    ) -> Columns:
        """The first name is `id`. The rows are split in halves until each unreadable row is found."""
        try:
            columns = zip(names, zip(*rows, strict=True), strict=True)
            return {name: _array(record_type, name, types[name], values) for name, values in columns}
        except ValueError as error:
            if len(rows) == 1:
                self.skip(record_type.kind, rows[0][0], str(error))
                return {}
        halves = (rows[: len(rows) // 2], rows[len(rows) // 2 :])
        parts = list(filter(None, (self._readable_arrays(record_type, names, types, half) for half in halves)))
        return {name: np.concatenate([part[name] for part in parts]) for name in names if parts}

    def _column_types(self, record_type: type[Record]) -> dict[str, str]:
        """A store of an earlier release may lack a column, or the whole table."""
        return {row["name"]: row["type"] for row in self.connection.execute(f"PRAGMA table_info({record_type.kind})")}


def _array(record_type: type[Record], name: str, column_type: str, values: Sequence[Any]) -> NDArray[Any]:
    """Raises ValueError if a value is not valid for the field."""
    field = record_type.model_fields.get(name)
    is_required = field is not None and field.is_required() and type(None) not in get_args(field.annotation)
    array: NDArray[Any]
    try:
        if column_type == "TEXT":
            array, found = _texts(values), set(values)
            words = get_args(field.annotation) if field and get_origin(field.annotation) is Literal else found
            is_valid = found <= {None, *words} and not (is_required and None in found)
        else:
            array = np.array(values, dtype=float)
            is_valid = bool(np.isfinite(array).all() if is_required else not np.isinf(array).any())
            if name == "time_s":
                is_valid = is_valid and POSSIBLE_TIMES_S[0] <= array.min() and array.max() < POSSIBLE_TIMES_S[1]
    except (ValueError, TypeError):
        is_valid = False
    if not is_valid:
        raise ValueError(f"{name} holds an impossible value")
    return array


def _texts(values: Sequence[str | None]) -> NDArray[np.object_]:
    return np.array([value and sys.intern(value) for value in values], dtype=object)
