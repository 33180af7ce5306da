"""`farfield export`"""

import csv
import sys
from typing import Annotated, Any

import typer

from daemon.cli.common import DataOption, JsonOption, print_json_lines
from daemon.errors import StationError

_KINDS = (
    "excess, predictions, delays, directions, histories, levels, rollups, days, weather, turbulence, masts, "
    "profiles, upper_air, checks, alerts, transmissions, baselines, gaps or truth"
)


def export(
    kind: Annotated[str, typer.Argument(help=_KINDS)], data_dir: DataOption, as_json: JsonOption = False
) -> None:
    """Print the stored records of one kind as CSV. It works while the station runs."""
    from daemon.config.suggestions import did_you_mean
    from daemon.records import RECORD_TYPES, Record
    from daemon.simulation.truth import TRUTH_FILE, Truth
    from daemon.store import formats
    from daemon.store.store import STORE_FILE, Store

    record_types: dict[str, type[Record]] = {**RECORD_TYPES, Truth.kind: Truth}
    if kind not in record_types:
        raise StationError(f"expected {_KINDS}, not {kind!r}{did_you_mean(kind, record_types)}")
    if kind == Truth.kind and (data_dir / STORE_FILE).exists() and not (data_dir / TRUTH_FILE).exists():
        raise StationError(f"only a simulation has a truth, and {data_dir} holds measurements")
    with Store(data_dir / (TRUTH_FILE if kind == Truth.kind else STORE_FILE)) as store:
        entries = store.all(record_types[kind])
        if as_json:
            print_json_lines(map(formats.as_json, entries))
            return
        writer = csv.DictWriter(sys.stdout, formats.column_names(record_types[kind]), lineterminator="\n")
        writer.writeheader()
        for entry in entries:
            writer.writerow({name: _inert(value) for name, value in formats.as_columns(entry).items()})


def _inert(value: Any) -> Any:
    """Spreadsheets run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
