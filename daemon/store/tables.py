"""A table for each record type, with a column for each field."""

import json
import sqlite3
from functools import cache
from typing import Any, TypeVar, get_args, get_origin

from daemon.records import Record

R = TypeVar("R", bound=Record)

_COLUMN_TYPES = {float: "REAL", int: "INTEGER", bool: "INTEGER"}


@cache
def tuple_fields(record_type: type[Record]) -> frozenset[str]:
    return frozenset(name for name, field in record_type.model_fields.items() if get_origin(field.annotation) is tuple)


def ensure_table(connection: sqlite3.Connection, record_type: type[Record]) -> None:
    """Create the table, and add the columns of fields that are newer than it."""
    table = record_type.kind
    # AUTOINCREMENT never uses an id twice, even after deletions. The cursors rely on that.
    connection.execute(f"CREATE TABLE IF NOT EXISTS {table} (id INTEGER PRIMARY KEY AUTOINCREMENT, station TEXT)")
    existing = {row["name"] for row in connection.execute(f"PRAGMA table_info({table})")}
    for name, field in record_type.model_fields.items():
        if name not in existing:
            value_type = (get_args(field.annotation) or (field.annotation,))[0]
            column_type = "TEXT" if name in tuple_fields(record_type) else _COLUMN_TYPES.get(value_type, "TEXT")
            connection.execute(f'ALTER TABLE {table} ADD COLUMN "{name}" {column_type}')
    connection.execute(f"CREATE INDEX IF NOT EXISTS {table}_by_time ON {table} (time_s)")
    if {"channel", "frequency_hz"} <= set(record_type.key):
        # One tone's history then need not read every row. With the time first, writes still go to the index's end.
        connection.execute(f"CREATE INDEX IF NOT EXISTS {table}_by_tone ON {table} (time_s, channel, frequency_hz)")


@cache
def insert_statement(record_type: type[Record]) -> str:
    columns = ["station", *record_type.model_fields]
    names = ", ".join(f'"{name}"' for name in columns)
    return f"INSERT INTO {record_type.kind} ({names}) VALUES ({', '.join('?' * len(columns))})"


def to_row(station: str, record: Record) -> list[Any]:
    values = vars(record).values()
    return [station, *(json.dumps(value, separators=(",", ":")) if type(value) is tuple else value for value in values)]


def from_row(record_type: type[R], row: sqlite3.Row) -> R:
    # NULL is left out, so that rows from before a field existed get its default.
    values = {
        name: value for name, value in dict(row).items() if value is not None and name in record_type.model_fields
    }
    for name in tuple_fields(record_type) & values.keys():
        values[name] = json.loads(values[name])
    return record_type.model_validate(values)
