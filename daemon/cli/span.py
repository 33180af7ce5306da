"""The options that choose a span of time and microphones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.config.suggestions import one_of
from daemon.config.times import parse_time as parse_time
from daemon.config.times import parse_times
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.storage.store.columns import Span

FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Such as 2026-06-01 (UTC) or 2026-06-01T06:00+03:00."),
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first moment that is left out.")]
ChannelsOption = Annotated[
    list[str] | None, typer.Option("--channel", metavar="NAME", help="Only this microphone. It can be repeated.")
]


def parse_span(start: str | None, end: str | None) -> "Span":
    from daemon.storage.store.columns import Span

    return Span(*parse_times(start, end))


def chosen_channels(wanted: Sequence[str] | None, known: Sequence[str]) -> list[str]:
    try:
        return [
            one_of(name, known, None if known else "a microphone with shots") for name in dict.fromkeys(wanted or known)
        ]
    except ValueError as error:
        raise StationError(f"--channel: {error}") from None
