"""Parses and checks the query parameters of a request."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime

from starlette.exceptions import HTTPException

from daemon.outputs.page.site import Site

_MOST_HOURS = 24 * 366 * 10


class Query:
    def __init__(self, values: Mapping[str, str], site: Site) -> None:
        self._values, self._site = values, site

    @property
    def channel(self) -> str:
        name, names = self._values.get("channel", self._site.default_channel), [c.name for c in self._site.channels]
        if name not in names:
            raise HTTPException(400, f"channel: expected one of {', '.join(names)}")
        return name

    @property
    def hours(self) -> float:
        return self.number("hours", 0.01, _MOST_HOURS, default=24)

    def number(self, name: str, lowest: float, highest: float, default: float | None = None) -> float:
        try:
            value = float(self._values[name]) if name in self._values or default is None else default
        except (KeyError, ValueError):
            value = math.nan
        if not lowest <= value <= highest:
            raise HTTPException(400, f"{name}: expected a number from {lowest:g} to {highest:g}")
        return value

    def time_s(self, name: str) -> float | None:
        if name not in self._values:
            return None
        try:
            moment = datetime.fromisoformat(self._values[name])
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            raise HTTPException(400, f"{name}: expected a time such as 2026-06-01T05:45:00Z") from None
