"""`farfield report`"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import DataOption, JsonOption, print_json_lines
from daemon.cli.span import ChannelsOption, FromOption, ToOption, chosen_channels, parse_span
from daemon.errors import StationError


def report(
    data_dir: DataOption,
    output: Annotated[Path, typer.Option(metavar="FILE.html", help="Where to write it.")] = Path("report.html"),
    start: FromOption = None,
    end: ToOption = None,
    channel: ChannelsOption = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The heading.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Write the results of a span of time as one HTML file that needs no network. It works while the station runs."""
    from daemon.outputs.report.document import render
    from daemon.outputs.report.survey import Survey
    from daemon.records import Excess, Rollup
    from daemon.records.text import iso_time
    from daemon.storage.atomic_files import replacing
    from daemon.storage.store.columns import ColumnStore
    from daemon.storage.store.store import STORE_FILE

    span = parse_span(start, end)
    if output.suffix.lower() not in (".html", ".htm"):
        raise StationError(
            f"--output: expected a name that ends in .html, not {output.name!r}; a browser can print it to PDF"
        )
    with ColumnStore(data_dir / STORE_FILE) as store, replacing(output) as partial:
        if channel:
            known = (name for kind in (Excess, Rollup) for name in store.distinct(kind, "channel", span))
            channel = chosen_channels(channel, list(dict.fromkeys(known)))
        survey = Survey(store, span, channel)
        partial.write_text(render(survey, title), encoding="utf-8", errors="replace")
    if as_json:
        print_json_lines([{"file": str(output), "start": iso_time(survey.start_s), "end": iso_time(survey.end_s)}])
    else:
        print(f"The report is in {output}.")
