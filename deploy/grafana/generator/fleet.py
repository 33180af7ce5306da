"""All stations at once."""

from grafana_foundation_sdk.builders import dashboard, table

from deploy.grafana.generator import panels
from deploy.grafana.generator.alerts import LEAST_FREE_GB, LONGEST_BACKLOG, MEMORY_DAYS
from deploy.grafana.generator.health import ALERT_COLUMNS
from deploy.grafana.generator.panels import Columns, counts, limit, lines, rows, words
from deploy.grafana.generator.queries import energy_mean, in_view, log, newest, per_step

_STATION: dict[str, object] = {
    "displayName": "Station",
    "links": [{"title": "Station health", "url": "/d/farfield-health?var-station=${__value.raw:percentencode}"}],
}


def build() -> dashboard.Dashboard:
    alerts = log("station, state, alert, subject, message", "alerts", "")
    alert_columns: Columns = {"Time": {}, "station": _STATION, **ALERT_COLUMNS}
    shots = per_step("count(id)", "transmissions", "status = 'sent'", "station")
    levels = energy_mean({"laeq_db": "LAeq"}, "", "station, channel")
    backlog = per_step("max(backlog)", "health", "", "station")
    disk = per_step("min(disk_free_gb)", "health", "", "station")
    return (
        panels.board("fleet", "Fleet", [], f"{MEMORY_DAYS}d")
        .with_panel(_stations().span(24))
        .with_panel(rows("Alert log", "The last 200 in the time range.", alerts, alert_columns).span(24))
        .with_panel(counts("Shots sent", "Both stations of a link count the same shot.", shots))
        .with_panel(lines("LAeq", "dB", "The energy mean over each step.", levels).decimals(1).max_data_points(150))
        .with_panel(lines("Backlog", "suffix:records", "For the server that is furthest behind.", backlog).min(0))
        .with_panel(lines("Disk free", "decgbytes", "Where the data is kept.", disk).min(0))
    )


def _coloured(value: float, below: str, above: str) -> dict[str, object]:
    return {"thresholds": limit(value, below, above).build(), "custom.cellOptions": {"type": "color-text"}}


def _stations() -> table.Panel:
    clock = words({"true": ("synchronised", "green"), "false": ("free-running", "red")})
    muted = words({"true": ("yes", "orange"), "false": ("no", "text")})
    fields: Columns = {
        "alerts": {"displayName": "Alerts", "unit": "none", **_coloured(1, "green", "red")},
        "backlog": {"displayName": "Backlog", "unit": "suffix:records", **_coloured(LONGEST_BACKLOG, "green", "red")},
        "disk_free_gb": {"displayName": "Disk free", "unit": "decgbytes", **_coloured(LEAST_FREE_GB, "red", "green")},
        "clock_synchronised": {"displayName": "Clock", **clock},
        "muted": {"displayName": "Muted", **muted},
        "uptime_s": {"displayName": "Uptime", "unit": "s"},
    }
    columns: Columns = {
        "station": _STATION,
        "Time": {"displayName": "Last report", "unit": "dateTimeFromNow"},
        **fields,
    }
    query = newest(", ".join(fields), "health", in_view(""), "station")
    return rows("Stations", "Each station's last report in the time range. One is sent each minute.", query, columns)
