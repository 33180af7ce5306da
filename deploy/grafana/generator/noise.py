"""Environmental noise, from the roll-ups, which leave out the station's own sounds and faulty microphones."""

from grafana_foundation_sdk.builders import dashboard, table, timeseries
from grafana_foundation_sdk.models.common import LineInterpolation

from daemon.records import Rollup
from daemon.storage.store.formats import column_names
from deploy.grafana.generator import panels
from deploy.grafana.generator.panels import DECIBELS, MINUTE_MS, PER_CENT, Columns, lines
from deploy.grafana.generator.queries import (
    CHANNEL,
    FITTING_PERIOD,
    STATION,
    Query,
    each,
    energy_mean,
    in_view,
    log,
    per_step,
)
from dsp.levels.bands import NOMINAL_BANDS_HZ

_ROLLUPS = f"{CHANNEL} AND {FITTING_PERIOD}"


def build() -> dashboard.Dashboard:
    variables = [panels.station_choice(), panels.choice("channel", "Microphone", "rollups", STATION)]
    levels = lines(
        "Levels",
        "dB",
        "Each Leq is the energy mean over its step. Shots, checks and faulty microphones are left out.",
        energy_mean({"laeq_db": "LAeq", "lceq_db": "LCeq"}, CHANNEL),
        per_step('max(lafmax_db) AS "LAFmax", min(lafmin_db) AS "LAFmin"', "rollups", _ROLLUPS),
    )
    spectrum = panels.band_map("Third octaves", "Unweighted Leq over each step.", _bands())
    percentiles = lines(
        "Hourly percentiles",
        "dB",
        "LAF exceeded for 10, 50 and 90 % of each hour. Percentiles cannot be merged into longer steps.",
        each('la10_db AS "LA10", la50_db AS "LA50", la90_db AS "LA90"', "rollups", f"{CHANNEL} AND period = '1h'"),
    )
    everyone = energy_mean({"laeq_db": "LAeq"}, STATION, "channel")
    return (
        panels.board("noise", "Noise", variables, "24h")
        .with_panel(_steps(levels).span(24).height(10))
        .with_panel(spectrum.span(24).height(12))
        .with_panel(_steps(percentiles).insert_nulls(61 * MINUTE_MS))
        .with_panel(_steps(lines("LAeq at every microphone", "dB", "The energy mean over each step.", everyone)))
        .with_panel(_seconds())
        .with_panel(_coverage())
        .with_panel(_days().span(24))
    )


def _bands() -> list[Query]:
    """Three bands per query, because InfluxDB 1 computes the whole subquery again for each column."""
    fields = [name for name in column_names(Rollup) if name.startswith("leq_")]
    bands = [(field, f"{band_hz:g} Hz") for field, band_hz in zip(fields, NOMINAL_BANDS_HZ, strict=True)]
    return [energy_mean(dict(bands[first : first + 3]), CHANNEL) for first in range(0, len(bands), 3)]


def _steps(panel: timeseries.Panel) -> timeseries.Panel:
    """Draw each value as a step that begins at its time, because a record's time is the start of its period."""
    return panel.line_interpolation(LineInterpolation.STEP_AFTER).decimals(1)


def _seconds() -> timeseries.Panel:
    """The only panel that reads `levels`.

    The query has a LIMIT, because Grafana ignores the panel's own 15-minute span when a fixed time range is chosen.
    """
    where = in_view(f"{CHANNEL} AND microphone_fault = false")
    query = Query(f'SELECT laeq_db AS "LAeq", lafmax_db AS "LAFmax" FROM levels {where} ORDER BY time DESC LIMIT 900')
    about = "The last 900 levels as they were measured, shots and checks included."
    return lines("Second by second", "dB", about, query).decimals(1).time_from("15m").insert_nulls(MINUTE_MS)


def _coverage() -> timeseries.Panel:
    about = "The share of the time with valid data, in the periods that have a record. A clipped level reads too low."
    covered = per_step('mean(coverage_pct) AS "covered"', "rollups", _ROLLUPS)
    clipped = per_step('sum(clipped_s) AS "clipped"', "rollups", _ROLLUPS)
    seconds = {"unit": "s", "custom.axisPlacement": "right", **panels.colour("red")}
    panel = _steps(lines("Coverage and clipping", "percent", about, covered, clipped))
    return panel.min(0).override_by_name("clipped", panels.settings(seconds))


def _days() -> table.Panel:
    columns: Columns = {
        "date": {"displayName": "Local date"},
        "lden_db": {"displayName": "Lden", **DECIBELS},
        "lday_db": {"displayName": "Lday", **DECIBELS},
        "levening_db": {"displayName": "Levening", **DECIBELS},
        "lnight_db": {"displayName": "Lnight", **DECIBELS},
        "day_coverage_pct": {"displayName": "Day covered", **PER_CENT},
        "evening_coverage_pct": {"displayName": "Evening covered", **PER_CENT},
        "night_coverage_pct": {"displayName": "Night covered", **PER_CENT},
    }
    about = "A day runs from one local morning to the next, and appears when it is over."
    query = log(", ".join(columns), "days", CHANNEL)
    return panels.rows("Days", about, query, columns | {"Time": {"displayName": "Start"}}).time_from("30d")
