"""Records as InfluxDB points."""

from collections.abc import Sequence
from functools import cache
from typing import Literal, get_origin

from influxdb_client.client.write.point import Point

from daemon.records import Record
from daemon.records.text import key_text
from daemon.storage.store.formats import as_columns, published
from daemon.storage.store.store import Entry

PRECISION = "ms"


@cache
def tag_names(record_type: type[Record]) -> tuple[str, ...]:
    """The fields that become tags: the station, the record's key, and every field with a fixed set of text values.

    The text fields are tags so that queries can group by them, and because VictoriaMetrics stores no text fields.
    """
    words = [name for name, field in record_type.model_fields.items() if get_origin(field.annotation) is Literal]
    return tuple(dict.fromkeys(["station", *record_type.key, *words]))


def to_lines(entries: Sequence[Entry[Record]]) -> bytes:
    return "".join(f"{_line(entry)}\n" for entry in entries).encode()


def _line(entry: Entry[Record]) -> str:
    fields = published(as_columns(entry), entry.record)
    del fields["time"]
    point = Point(entry.record.kind).time(round(entry.record.time_s * 1000), PRECISION)
    for name in tag_names(type(entry.record)):
        point.tag(name, key_text(fields.pop(name)))
    for name, value in fields.items():
        # InfluxDB 1.6 ends a point at a line break even inside quotes.
        point.field(name, " ".join(value.split()) if isinstance(value, str) else value)
    return str(point.to_line_protocol())
