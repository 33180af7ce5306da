"""`farfield variability`"""

from dataclasses import asdict, astuple
from typing import TYPE_CHECKING

from daemon.cli.common import DataOption, JsonOption, print_json_lines, print_notes, print_table
from daemon.cli.span import ChannelsOption, FromOption, ToOption, chosen_channels, parse_span
from daemon.errors import StationError

if TYPE_CHECKING:
    from datetime import date

    from propagation.site.variability import Screening


def variability(
    data_dir: DataOption,
    start: FromOption = None,
    end: ToOption = None,
    channel: ChannelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """How much the levels really vary and why, and whether a meter varies in a way that suggests a fault."""
    from daemon.modelling.learning.observations import Observations
    from daemon.modelling.learning.variability import BUDGET_DETAILS, budget_of, screenings, trend
    from daemon.records import Excess
    from daemon.storage.history.history import SetupHistory, note_lines
    from daemon.storage.store.columns import ColumnStore
    from daemon.storage.store.formats import rounded_fields
    from daemon.storage.store.store import STORE_FILE

    span = parse_span(start, end)
    with ColumnStore(data_dir / STORE_FILE) as store:
        history = SetupHistory.load(store)
        seen = Observations(store, span, history)
        days = list(screenings(store, span, history.facts(span), history))
        known = dict.fromkeys([*store.distinct(Excess, "channel", span), *(name for name, _, _ in days)])
        channels = chosen_channels(channel, list(known))
        print_notes(note_lines({name: history.notes(name, span) for name in channels}))
        budgets = [
            (name, tone.frequency_hz, budget_of(tone))
            for name in channels
            for tone in seen.tones(name, *BUDGET_DETAILS)
        ]
    days = [day for day in days if day[0] in channels]
    if not budgets and not days:
        raise StationError("too little data: there is no shot, and no day with six hours of levels")
    line = trend([screening for _, _, screening in days])
    if as_json:
        rows = [{"part": "budget", "channel": name, "frequency_hz": hz, **asdict(each)} for name, hz, each in budgets]
        rows += [{"part": "screening", "channel": name, "date": str(day), **asdict(each)} for name, day, each in days]
        rows += [{"part": "spread", "slope": line[0], "intercept_db": line[1]}] if line else []
        print_json_lines(map(rounded_fields, rows))
        return
    if budgets:
        print("Standard deviation from shot to shot, dB. The measurement's uncertainty is not in the other columns.\n")
        print_table(
            ["channel", "Hz", "source", "air", "refraction", "total", "observed", "uncertainty"],
            ([name, f"{frequency_hz:g}", *astuple(each)] for name, frequency_hz, each in budgets),
        )
    _print_screenings(days)
    if line:
        print(f"\nSpread of the minutes against level: {line[1]:.1f} dB {line[0]:+.3f} × LAeq")


def _print_screenings(days: "list[tuple[str, date, Screening]]") -> None:
    from daemon.modelling.learning.variability import screening_rows

    if not days:
        print("\nNo meter was validated: that needs six daytime hours of levels on one day.")
        return
    print("\nStandard deviation of the daytime LAeq, dB; the median of the days.\n")
    print_table(["channel", "days", "LAeq", "of minutes", "of hours", "suspect days"], screening_rows(days))
