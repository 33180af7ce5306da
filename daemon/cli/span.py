"""The options that choose a span of time and microphones."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.config.suggestions import one_of
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.storage.store.columns import Span

FromOption = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-06-01 or 2026-06-01T06:00+03:00; else UTC.")
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first moment that is left out.")]
ChannelsOption = Annotated[
    list[str] | None, typer.Option("--channel", metavar="NAME", help="Only this microphone. It can be repeated.")
]


def parse_time(text: str, option: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise StationError(f"{option}: expected a time such as 2026-06-01 or 2026-06-01T05:45Z, not {text!r}") from None


def parse_span(start: str | None, end: str | None) -> "Span":
    from daemon.storage.store.columns import Span

    start_s = -math.inf if start is None else parse_time(start, "--from")
    end_s = math.inf if end is None else parse_time(end, "--to")
    if end_s <= start_s:
        raise StationError(f"--to: expected a time after {start}, not {end}")
    return Span(start_s, end_s)


def chosen_channels(wanted: Sequence[str] | None, known: Sequence[str]) -> list[str]:
    try:
        return [
            one_of(name, known, None if known else "a microphone with shots") for name in dict.fromkeys(wanted or known)
        ]
    except ValueError as error:
        raise StationError(f"--channel: {error}") from None
