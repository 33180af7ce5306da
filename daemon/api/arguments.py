"""Checks of what a caller passes. Python does not enforce the annotations."""

import os
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from daemon.api.errors import FarfieldError
from daemon.config.suggestions import one_of
from daemon.config.times import parse_times

if TYPE_CHECKING:
    from daemon.storage.store.columns import Span

FilePath = str | os.PathLike[str]
Time = str | date  # A datetime and a pandas Timestamp are dates too.


def as_path(value: FilePath, argument: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise FarfieldError(f"{argument}: expected a path, not {type(value).__name__}")
    return Path(value).expanduser()


def as_number(value: float, argument: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise FarfieldError(f"{argument}: expected a number, not {value!r}") from None


def as_numbers(values: float | Iterable[float], argument: str) -> tuple[float, ...]:
    """One number, or several."""
    # A string is iterable too, and "125" must not become 1, 2 and 5.
    if isinstance(values, Iterable) and not isinstance(values, str | bytes) and getattr(values, "shape", None) != ():
        if isinstance(values, Mapping):
            raise FarfieldError(f"{argument}: expected a list of numbers, not a dictionary")
        return tuple(as_number(each, argument) for each in values)
    return (as_number(values, argument),)  # type: ignore[arg-type]


def as_choice(value: str, choices: Collection[str], argument: str) -> str:
    try:
        return one_of(str(value), choices, f"one of {', '.join(choices)}")
    except ValueError as error:
        raise FarfieldError(f"{argument}: {error}") from None


def as_time_text(value: Time | None, argument: str) -> str | None:
    if isinstance(value, int | float):
        raise FarfieldError(f'{argument}: expected a datetime, or text such as "2026-06-01T05:45Z", not {value!r}')
    return None if value is None else str(value)


def as_span(start: Time | None, end: Time | None) -> "Span":
    from daemon.storage.store.columns import Span

    return Span(*parse_times(as_time_text(start, "start"), as_time_text(end, "end")))
