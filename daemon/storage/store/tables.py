"""A table for each record type, with a column for each field."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from daemon.records import Record

R = TypeVar("R", bound=Record)

POSSIBLE_TIMES_S = (-3e10, 2.5e11)  # about the years 1000 to 9900, which can be written as a date
IN_SPAN = "time_s >= ? AND time_s < ?"
_COLUMN_TYPES = {float: "REAL", int: "INTEGER", bool: "INTEGER"}


@cache
def tuple_fields(record_type: type[Record]) -> frozenset[str]:
    return frozenset(name for name, field in record_type.model_fields.items() if get_origin(field.annotation) is tuple)


def value_type(field: FieldInfo) -> Any:
    """The field's type without its `| None`."""
    return (get_args(field.annotation) or (field.annotation,))[0]


def ensure_table(connection: sqlite3.Connection, record_type: type[Record]) -> None:
    """Create the table, and add the columns of fields that are newer than it."""
    table, columns = record_type.kind, {}
    for name, field in record_type.model_fields.items():
        column_type = "TEXT" if name in tuple_fields(record_type) else _COLUMN_TYPES.get(value_type(field), "TEXT")
        columns[name] = f'"{name}" {column_type}'
    # AUTOINCREMENT never uses an id twice, even after deletions. The cursors rely on that.
    definitions = ", ".join(["id INTEGER PRIMARY KEY AUTOINCREMENT", "station TEXT", *columns.values()])
    connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({definitions})")
    existing = {row["name"] for row in connection.execute(f"PRAGMA table_info({table})")}
    for name, definition in columns.items():
        if name not in existing:
            connection.execute(f"ALTER TABLE {table} ADD COLUMN {definition}")
    connection.execute(f"CREATE INDEX IF NOT EXISTS {table}_by_time ON {table} (time_s)")
    if {"channel", "frequency_hz"} <= set(record_type.key):
        # One tone's history then need not read every row. With the time first, writes still go to the index's end.
        connection.execute(f"CREATE INDEX IF NOT EXISTS {table}_by_tone ON {table} (time_s, channel, frequency_hz)")


@cache
def insert_statement(record_type: type[Record], with_id: bool = False) -> str:
    """With `with_id`, the id is inserted too, and a row whose id is already taken is ignored."""
    columns = [*(["id"] if with_id else []), "station", *record_type.model_fields]
    names, verb = ", ".join(f'"{name}"' for name in columns), "INSERT OR IGNORE" if with_id else "INSERT"
    return f"{verb} INTO {record_type.kind} ({names}) VALUES ({', '.join('?' * len(columns))})"


def to_row(station: str, record: Record) -> list[Any]:
    values = vars(record).values()
    return [station, *(json.dumps(value, separators=(",", ":")) if type(value) is tuple else value for value in values)]


def from_row(record_type: type[R], row: sqlite3.Row | Mapping[str, Any]) -> R:
    """Raises ValueError if the row is not a valid record."""
    # NULL is left out, so that rows from before a field existed get its default.
    fields = record_type.model_fields
    values = {name: value for name, value in dict(row).items() if value is not None and name in fields}
    for name in tuple_fields(record_type) & values.keys():
        try:
            values[name] = json.loads(values[name])
        except (ValueError, TypeError, RecursionError):
            raise ValueError(f"{name} is not valid JSON") from None
    record = record_type.model_validate(values)
    require_possible_time(record.time_s)
    return record


def require_possible_time(time_s: float) -> None:
    if not POSSIBLE_TIMES_S[0] <= time_s < POSSIBLE_TIMES_S[1]:
        raise ValueError(f"time_s is {time_s:g}, which is no date")


def reason_in(error: ValueError) -> str:
    """The reason for an error in one line, without the bad value, which may be huge."""
    if isinstance(error, ValidationError):
        problem = error.errors()[0]
        return f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}"
    return str(error)


def where(condition: str = "1", values: Iterable[Any] = (), /, **equal: Any) -> tuple[str, list[Any]]:
    """A WHERE clause and its parameters: `condition` holds with `values`, and each named column has its value."""
    conditions = [condition, *(f'"{name}" = ?' for name in equal)]
    return f"WHERE {' AND '.join(conditions)}", [*values, *equal.values()]
