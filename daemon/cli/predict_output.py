"""What `farfield predict` prints."""

from typing import Any

from daemon.cli.common import print_json_lines, print_table
from daemon.config.scenario import Scenario
from daemon.prediction.long_term import PERIODS
from daemon.prediction.offline import LongTerm, a_weighted_db, level_db
from propagation.case import Case, combined
from propagation.models.model import Predicted

Row = dict[str, Any]

_HEADERS = {
    "model": "model",
    "frequency_hz": "Hz",
    "width": "as",
    "excess_db": "excess dB",
    **{f"{period}_excess_db": f"{period} dB" for period in PERIODS},
    "air_db": "of it air dB",
    "spread_db": "spread dB",
    "lower_db": "90 % from",
    "upper_db": "to",
    "level_db": "level dB",
    "caveats": "outside its range",
}
_DAYS_IN_A_YEAR = 365


def result_row(model: str, result: Predicted, scenario: Scenario, case: Case | None) -> Row:
    return {
        "model": model,
        "frequency_hz": result.frequency_hz,
        "width": case.spectrum.width if case else None,
        "excess_db": result.excess_db,
        "air_db": result.air_db,
        "spread_db": result.spread_db if case else None,
        "lower_db": result.lower_db,
        "upper_db": result.upper_db,
        "level_db": level_db(scenario, result),
        "in_range": not result.caveats,
        "caveats": "; ".join(result.caveats) or None,
    }


def print_rows(rows: list[Row], as_json: bool) -> None:
    if as_json:
        print_json_lines(map(_rounded, rows))
        return
    keys = [key for key in _HEADERS if any(row.get(key) is not None for row in rows)]
    shown = (row | {"frequency_hz": f"{row['frequency_hz']:g}"} for row in rows)
    print_table([_HEADERS[key] for key in keys], ([row[key] for key in keys] for row in shown))


def print_long_term(result: LongTerm, as_json: bool) -> None:
    """A row for each band, then one summary."""
    rows = []
    for band in zip(*result.periods.values(), strict=True):
        row = result_row(result.case.model, combined(list(band), [*result.climate.hours]), result.scenario, result.case)
        row |= {f"{period}_excess_db": each.excess_db for period, each in zip(PERIODS, band, strict=True)}
        rows.append(row)
    print_rows(rows, as_json)
    summary = _summary(result)
    if as_json:
        print_json_lines([_rounded(summary)])
    else:
        print()
        print_table(["long term", ""], ([key, value] for key, value in summary.items() if value is not None))


def _summary(result: LongTerm) -> Row:
    from dsp.levels.summary import lden_db  # It brings numba with it.

    climate, source, spectrum = result.climate, result.scenario.source, result.case.spectrum
    totals_db: list[float | None] = []
    for period, offset_db in zip(PERIODS, (source.day_db, source.evening_db, source.night_db), strict=True):
        levels_db = {
            spectrum.centre_hz(each.frequency_hz): band_db
            for each in result.periods[period]
            if (band_db := level_db(result.scenario, each)) is not None
        }
        # A total of only some of the source's bands would look right and be too low.
        is_whole = levels_db and len(levels_db) == len(source.powers_db)
        totals_db.append(a_weighted_db(levels_db) + offset_db if is_whole else None)
    return {
        "model": result.case.model,
        **{f"l{period}_db": total_db for period, total_db in zip(PERIODS, totals_db, strict=True)},
        "lden_db": lden_db(totals_db, climate.hours),
        **{f"{period}_favourable_pct": climate.favourable_pct(period) for period in PERIODS},
        "recorded_days": climate.recorded_days,
        "caveats": "less than a year of weather" if climate.recorded_days < _DAYS_IN_A_YEAR else None,
    }


def _rounded(row: Row) -> Row:
    return {key: round(value, 4) if isinstance(value, float) else value for key, value in row.items()}
