"""Records as a Parquet file: the columns of the CSV with their types, and the series as lists."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import get_args

from daemon.errors import StationError
from daemon.records import Record
from daemon.storage.atomic_files import replacing
from daemon.storage.store.formats import as_columns, column_names, series_names
from daemon.storage.store.store import Entry

_GROUP_ROWS = 20_000


def write_parquet(path: Path, record_type: type[Record], entries: Iterator[Entry[Record]]) -> int:
    """Gives the number of records."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise StationError(
            "Parquet needs pyarrow: install farfield with its extra, as in `pip install '.[parquet]'`"
        ) from None

    plain = {float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
    types = {"time": pa.timestamp("ms", "UTC"), "station": pa.string(), "id": pa.int64()}
    for name, field in record_type.model_fields.items():
        types[name] = plain.get((get_args(field.annotation) or (field.annotation,))[0], pa.string())
    series = series_names(record_type)
    columns = [(name, types.get(name, pa.float64())) for name in column_names(record_type)]
    schema = pa.schema([*columns, *((name, pa.list_(pa.float64())) for name in series)])

    count = 0
    with replacing(path) as partial, parquet.ParquetWriter(partial, schema, compression="zstd") as writer:
        while rows := [
            as_columns(entry)
            | {"time": round(1000 * entry.record.time_s)}
            | {name: getattr(entry.record, name) for name in series}
            for entry in islice(entries, _GROUP_ROWS)
        ]:
            writer.write_table(pa.Table.from_pylist(rows, schema))
            count += len(rows)
    return count
