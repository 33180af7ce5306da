"""Lets a record into the store only if it can be stored, read back and sent. Other records go to a text file."""

import json
import logging
import math
from pathlib import Path
from typing import Any

from daemon.records import Record
from daemon.records.text import LONGEST_TEXT, safe_text
from daemon.storage.store.files import size_bytes
from daemon.storage.store.tables import require_possible_time

logger = logging.getLogger(__name__)

SET_ASIDE_FILE = "set-aside.jsonl"
_LARGEST_FILE_BYTES = 10_000_000
_LARGEST_INTEGER = 2**63 - 1


def validated(record: Record) -> Record:
    """The record, with its text made safe. Raises ValueError if it cannot be stored."""
    values = vars(record)
    if not all(map(_is_plain, values.values())):
        # `model_copy` validates nothing, so a record can hold anything.
        texts = (name for name, value in values.items() if isinstance(value, str) and name not in record.documents)
        record = record.model_validate(values | {name: safe_text(values[name]) for name in texts})
        for name, value in vars(record).items():
            if isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
                raise ValueError(f"{name} does not fit into 64 bits")
    require_possible_time(record.time_s)
    return record


def keep_refused(data_dir: Path, record: Record, reason: str) -> None:
    values = {name: _readable(value) for name, value in vars(record).items()}
    line, path = json.dumps({"kind": record.kind, "reason": reason, **values}), data_dir / SET_ASIDE_FILE
    try:
        if size_bytes(path) > _LARGEST_FILE_BYTES:
            raise OSError("the file has reached its largest size")
        with path.open("a") as file:
            print(line, file=file)
    except OSError as error:
        logger.error("this record could not be kept in %s (%s): %s", path, error, line)
    else:
        logger.warning("a record of %s cannot be stored (%s), and is kept in %s", record.kind, reason, path)


def _is_plain(value: Any) -> bool:
    """A quick test that nearly every value passes."""
    kind = type(value)
    if kind is float:
        return math.isfinite(value)
    if kind is str:
        return len(value) <= LONGEST_TEXT and bool(value.isprintable())
    if kind is tuple:
        try:
            total = sum(filter(None, value), 0.0)
        except (TypeError, OverflowError):
            return False
        return type(total) is float and math.isfinite(total)
    return value is None or kind is bool or (kind is int and abs(value) <= _LARGEST_INTEGER)


def _readable(value: Any) -> Any:
    if _is_plain(value):
        return value
    if isinstance(value, tuple):
        return [_readable(each) for each in value]
    if isinstance(value, int):
        return value if value.bit_length() < 1000 else safe_text(hex(value))  # Python refuses to print longer ones.
    return safe_text(str(value))
