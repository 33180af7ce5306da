"""Options and output that the commands share."""

import json
import logging
import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.progress import Progress
    from rich.table import Table

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The station's TOML file.")]
DataOption = Annotated[Path, typer.Option("--data", metavar="DIR", help="The station's data folder.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON Lines.")]


def print_json_lines(rows: Iterable[Mapping[str, Any]]) -> None:
    for row in rows:
        print(json.dumps(row, allow_nan=False))


def make_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> "Table":
    """Numbers get one decimal, and text is never read as markup."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        is_text = any(isinstance(row[index], str) and row[index][:1].isalpha() for row in rows)
        table.add_column(Text(header), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(
            *(Text("–" if cell is None else f"{cell:.1f}" if isinstance(cell, float) else str(cell)) for cell in row)
        )
    return table


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from rich.console import Console

    console = Console()
    if not console.is_terminal:
        console.width = 1000
    console.print(make_table(headers, rows))


def progress_bar(wanted: bool = True) -> "Progress":
    """On standard error, and only if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(
        console=console, transient=True, redirect_stdout=False, disable=not (wanted and console.is_terminal)
    )


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Set by Ctrl-C and SIGTERM, so that a loop can end between two steps."""
    stop = threading.Event()
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def log_to_stderr(level: int) -> None:
    # A copy, because sounddevice points standard error at /dev/null while it looks for cards.
    stream = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    logging.basicConfig(stream=stream, level=level, format="%(levelname)s: %(message)s")
