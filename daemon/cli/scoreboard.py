"""`farfield scoreboard`"""

from dataclasses import asdict, astuple
from typing import Annotated

import typer

from daemon.cli.common import DataOption, JsonOption, print_json_lines, print_notes, print_table
from daemon.cli.span import ChannelsOption, FromOption, ToOption, chosen_channels, parse_span
from daemon.errors import StationError


def scoreboard(
    data_dir: DataOption,
    start: FromOption = None,
    end: ToOption = None,
    channel: ChannelsOption = None,
    by_frequency: Annotated[bool, typer.Option("--by-frequency", help="A row for each tone.")] = False,
    by_weather: Annotated[bool, typer.Option("--by-weather", help="A row for each class of weather.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Each model's bias, rms error and coverage, from the predictions that the station made."""
    from daemon.modelling.learning.observations import Observations
    from daemon.modelling.learning.scoreboard import Standing, overall, standings
    from daemon.records import Excess
    from daemon.storage.history.history import SetupHistory, note_lines
    from daemon.storage.store.columns import ColumnStore
    from daemon.storage.store.formats import rounded_fields
    from daemon.storage.store.store import STORE_FILE

    rows: list[tuple[str, Standing]] = []
    span = parse_span(start, end)
    with ColumnStore(data_dir / STORE_FILE) as store:
        history = SetupHistory.load(store)
        seen = Observations(store, span, history)
        channels = chosen_channels(channel, store.distinct(Excess, "channel", span))
        print_notes(note_lines({name: history.notes(name, span) for name in channels}))
        for name in channels:
            found = list(standings(list(seen.tones(name)), seen.predictions(name)))
            chosen = found if by_frequency else overall(found)
            rows += [(name, each) for each in chosen if by_weather or each.weather_class == "all"]
    if not rows:
        raise StationError("too little data: a score needs five measured shots that a model has predicted")
    if as_json:
        lines = ({"channel": name, **asdict(each), **asdict(each.skill)} for name, each in rows)
        print_json_lines(rounded_fields({key: line[key] for key in line if key != "skill"}) for line in lines)
        return
    print_table(
        ["channel", "model", "Hz", "weather", "tones", "below noise, %", "bias, dB", "rms, dB", "coverage, %"],
        (
            [
                name,
                each.model,
                f"{each.frequency_hz:g}" if each.frequency_hz else "all",
                each.weather_class,
                *astuple(each.skill),
            ]
            for name, each in rows
        ),
    )
    print("\nBias is measured less predicted. Tones below the noise count as lower bounds.")
