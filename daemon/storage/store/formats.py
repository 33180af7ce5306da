"""A stored record as JSON, or as flat columns for CSV and InfluxDB."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from daemon.records import Record
from daemon.records.text import iso_time as iso_time
from daemon.records.text import key_text as key_text
from daemon.storage.store.store import Entry
from daemon.storage.store.tables import R, tuple_fields, value_type
from dsp.levels.bands import NOMINAL_BANDS_HZ


def as_json(entry: Entry[R]) -> dict[str, Any]:
    values = _values(entry)
    for name in filter(_is_bands, tuple_fields(type(entry.record))):
        values["bands_hz"] = NOMINAL_BANDS_HZ[: len(values[name])]
    return values


def as_columns(entry: Entry[Record]) -> dict[str, Any]:
    values = _values(entry)
    for name in tuple_fields(type(entry.record)):
        values.update(zip(_columns_of(name), values.pop(name), strict=False))
    return values


def published(values: dict[str, Any], record: Record) -> dict[str, Any]:
    """The values that servers and the page may get. A stored config names places and hosts, so it is left out."""
    for name in record.documents:
        del values[name]
    return values


def column_names(record_type: type[Record]) -> list[str]:
    names = ["time", "station"]
    for name in record_type.model_fields:
        if name != "time_s":
            names += _columns_of(name) if name in tuple_fields(record_type) else [name]
    return [*names, "id"]


def column_type(record_type: type[Record], name: str) -> type:
    """float, int, bool or str, for each of `column_names` except `time`."""
    if field := record_type.model_fields.get(name):
        return next((each for each in (float, int, bool) if each is value_type(field)), str)
    return {"station": str, "id": int}.get(name, float)


def series_names(record_type: type[Record]) -> list[str]:
    """The fields that hold a list other than bands. CSV and InfluxDB leave them out."""
    return [name for name in record_type.model_fields if name in tuple_fields(record_type) and not _is_bands(name)]


def _is_bands(name: str) -> bool:
    return name.startswith("band_")


@cache
def _columns_of(name: str) -> tuple[str, ...]:
    """band_leq_db becomes leq_20hz_db, leq_25hz_db, leq_31_5hz_db and so on. A series has no columns."""
    if not _is_bands(name):
        return ()
    quantity = name.removeprefix("band_").removesuffix("_db")
    return tuple(band_column(quantity, band_hz) for band_hz in NOMINAL_BANDS_HZ)


def band_column(quantity: str, band_hz: float) -> str:
    return f"{quantity}_{band_hz:g}hz_db".replace(".", "_")


def rounded_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    """Decibels to three decimals; other numbers, which may be tiny, to seven digits."""
    return {
        name: value if type(value) is not float else round(value, 3) if name.endswith("_db") else float(f"{value:.7g}")
        for name, value in values.items()
    }


def _values(entry: Entry[R]) -> dict[str, Any]:
    values = rounded_fields(vars(entry.record))
    del values["time_s"]
    return {"time": iso_time(entry.record.time_s), "station": entry.station, **values, "id": entry.id}
