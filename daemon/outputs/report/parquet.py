"""Records as a Parquet file: the columns of the CSV with their types, and the series as lists."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from daemon.errors import StationError
from daemon.records import Record
from daemon.storage.atomic_files import replacing
from daemon.storage.store.formats import as_columns, column_names, column_type, series_names
from daemon.storage.store.store import Entry

_GROUP_ROWS = 20_000


def write_parquet(path: Path, record_type: type[Record], entries: Iterator[Entry[Record]]) -> int:
    """Returns the number of records written."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise StationError(
            "Parquet needs pyarrow: install farfield with its extra, as in `pip install '.[parquet]'`"
        ) from None

    types = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
    series = series_names(record_type)
    columns = [
        (name, pa.timestamp("ms", "UTC") if name == "time" else types[column_type(record_type, name)])
        for name in column_names(record_type)
    ]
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
