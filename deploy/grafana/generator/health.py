"""The health of one station."""

from grafana_foundation_sdk.builders import dashboard, stat, table, timeseries

from deploy.grafana.generator import panels
from deploy.grafana.generator.alerts import LEAST_FREE_GB, LONGEST_BACKLOG
from deploy.grafana.generator.panels import DECIBELS, Columns, dots, limit, lines, rows, tile
from deploy.grafana.generator.queries import STATION, Query, each, log, newest, per_step

ALERT_COLUMNS: Columns = {
    "state": {"displayName": "State", **panels.words({"raised": ("raised", "red"), "cleared": ("cleared", "green")})},
    "alert": {"displayName": "Alert"},
    "subject": {"displayName": "Subject"},
    "message": {"displayName": "Message", "custom.minWidth": 600, "custom.inspect": True},
}


def build() -> dashboard.Dashboard:
    board = panels.board("health", "Station health", [panels.station_choice()], "2d")
    for summary in _tiles():
        board.with_panel(summary)
    board.with_panel(_alerts().span(24)).with_row(dashboard.Row("Microphones and source"))
    for check in _checks():
        board.with_panel(check.span(8))
    board.with_panel(_calibrations().span(24).height(6)).with_row(dashboard.Row("Shots and data"))
    for panel in _operation():
        board.with_panel(panel)
    board.with_row(dashboard.Row("Computer"))
    for trend in _computer():
        board.with_panel(trend.span(8).span_nulls(3 * panels.MINUTE_MS))
    return board


def _last(field: str) -> Query:
    return each(f"last({field})", "health", STATION)


def _tiles() -> list[stat.Panel]:
    alerts = tile("Alerts raised", "none", "At the last report.", _last("alerts"))
    backlog = tile("Backlog", "suffix:records", "For the server that is furthest behind.", _last("backlog"))
    disk = tile("Disk free", "decgbytes", "Where the data is kept.", _last("disk_free_gb"))
    return [
        tile("Last report", "dateTimeFromNow", "The other tiles show the state at this time.", _last("id"), "/^Time$/"),
        alerts.thresholds(limit(1, "green", "red")),
        backlog.thresholds(limit(LONGEST_BACKLOG, "green", "red")),
        disk.thresholds(limit(LEAST_FREE_GB, "red", "green")),
        tile("Store", "decgbytes", "The size of the SQLite file.", _last("store_gb")),
        tile("Uptime", "s", "How long the daemon has been running.", _last("uptime_s")),
    ]


def _alerts() -> table.Panel:
    query = newest("state, message", "alerts", f"WHERE {STATION}", "alert, subject")
    about = "The present state of each alert that was ever raised, whatever the time range."
    panel = rows("Alerts", about, query, {"Time": {"displayName": "Since"}, **ALERT_COLUMNS})
    return panels.sorted_by(panel, "state", descending=True)


def _checks() -> list[timeseries.Panel]:
    where = f"{STATION} AND status != 'inconclusive' AND check"
    injection = each("deviation_db", "checks", f"{where} = 'charge_injection'", "channel")
    neighbours = each("response_db", "checks", f"{where} = 'neighbours'", "channel")
    source = each("deviation_db", "checks", f"{where} = 'source_tone'", "frequency_hz", "$tag_frequency_hz Hz")
    checks = [
        dots("Charge injection", "dB", "Each microphone against its baseline.", injection),
        dots("Neighbours", "dB", "Each microphone of an array against the others.", neighbours),
        dots("Source", "dB", "Each tone at the monitor against its baseline.", source),
    ]
    return [check.decimals(2).axis_soft_min(-1).axis_soft_max(1) for check in checks]


def _calibrations() -> table.Panel:
    columns: Columns = {
        "channel": {"displayName": "Microphone"},
        "Time": {},
        "status": {"displayName": "Status", **panels.words({"drifted": ("drifted", "red")})},
        "level_db": {"displayName": "Read", **DECIBELS, "decimals": 2},
        "deviation_db": {"displayName": "From nominal", **DECIBELS, "decimals": 2},
        "drift_db": {"displayName": "From the previous", **DECIBELS, "decimals": 2},
    }
    query = newest("status, level_db, deviation_db, drift_db", "calibrations", f"WHERE {STATION}", "channel")
    return rows("Calibrations", "The newest for each microphone, whatever the time range.", query, columns)


def _operation() -> list[timeseries.Panel | table.Panel]:
    slots = per_step("count(id)", "transmissions", STATION, "status")
    power = each('power_step_db AS "played", allowed_step_db AS "allowed"', "transmissions", STATION)
    coverage = per_step("min(coverage_pct)", "weather", STATION, "instrument")
    missed = log("status, reason", "transmissions", f"{STATION} AND status != 'sent'")
    missed_columns: Columns = {"Time": {}, "status": {"displayName": "Status"}, "reason": {"displayName": "Reason"}}
    gap_columns: Columns = {
        "Time": {"displayName": "From"},
        "source": {"displayName": "Source"},
        "cause": {"displayName": "Cause"},
        "duration_s": {"displayName": "Length", "unit": "s"},
    }
    weather = lines("Weather coverage", "percent", "Each instrument's worst period in the step.", coverage)
    return [
        panels.counts("Slots", "What the loudspeaker did.", slots).span(8),
        dots("Power step", "dB", "Wind, hour and weekday set what is allowed.", power).span(8),
        weather.min(0).span_nulls(61 * panels.MINUTE_MS).span(8),
        rows("Shots not sent", "The last 200 in the time range.", missed, missed_columns),
        rows("Gaps", "The last 200 in the time range.", log("source, cause, duration_s", "gaps", STATION), gap_columns),
    ]


def _computer() -> list[timeseries.Panel]:
    clock = per_step('mean(clock_offset_s) AS "offset", max(clock_error_s) AS "error bound"', "health", STATION)
    backlog = per_step('max(backlog) AS "backlog"', "health", STATION)
    disk = per_step('min(disk_free_gb) AS "free", max(store_gb) AS "store"', "health", STATION)
    return [
        lines("Clock", "s", "The offset from UTC, as the time source reports it.", clock),
        lines("Backlog over time", "suffix:records", "Records wait in the store; none is lost.", backlog).min(0),
        lines("Disk", "decgbytes", "Where the data is kept.", disk).min(0),
    ]
