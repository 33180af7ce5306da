"""Times as users write them. A time without a zone is UTC."""

import math
from datetime import UTC, datetime

from daemon.errors import StationError


def parse_time(text: str, option: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise StationError(f"{option}: expected a time such as 2026-06-01 or 2026-06-01T05:45Z, not {text!r}") from None


def parse_times(start: str | None, end: str | None) -> tuple[float, float]:
    """The start and the end of a span. One that is not given is infinite."""
    start_s = -math.inf if start is None else parse_time(start, "--from")
    end_s = math.inf if end is None else parse_time(end, "--to")
    if end_s <= start_s:
        raise StationError(f"--to: expected a time after {start}, not {end}")
    return start_s, end_s
