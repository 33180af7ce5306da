"""Alert rules, in the format of Grafana's provisioning files. Each rule fires separately for each station."""

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import Query as Step
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from deploy.grafana.generator.queries import DATA_SOURCE, Query

LEAST_FREE_GB = 2  # A station with the default storage.keep_free_gb raises its own alert at this value.
LONGEST_BACKLOG = 1000
MEMORY_DAYS = 7  # A station that has been silent for longer counts as retired.

_EXPRESSION = "__expr__"
_STATION = "{{ $labels.station }}"


def rules() -> dict[str, object]:
    # Empty steps count as 0, so that a silent station still has a series.
    reports = "SELECT moving_average(count(id), 3) FROM health WHERE $timeFilter GROUP BY time(10m), station fill(0)"
    unsynchronised = "SELECT count(id) FROM health WHERE clock_synchronised = false AND $timeFilter GROUP BY station"
    # No time filter: an alert has one record when it is raised, however long it lasts.
    newest_alert = "SELECT last(id) FROM alerts {}GROUP BY station, alert, subject"
    made = [
        _rule(
            "silent",
            "Station is silent",
            f"{_STATION} has sent nothing for half an hour. Check its power and its link.",
            "$reports < 0.1",
            {"reports": reports},
            wait="10m",
        ),
        _rule(
            "alert",
            "Station has raised an alert",
            f"{_STATION}: {{{{ $labels.alert }}}} ({{{{ $labels.subject }}}}). Station health shows the message.",
            # The station's count of raised alerts ends an alert that will never be cleared because its store is gone.
            "$raised == $newest && $count > 0",
            {
                "raised": newest_alert.format("WHERE state = 'raised' "),
                "newest": newest_alert.format(""),
                "count": _last("alerts"),
            },
            wait="5m",
        ),
        _rule(
            "disk",
            "Disk is nearly full",
            f"{_STATION} has less than {LEAST_FREE_GB} GB free. Make room, or keep levels and audio for fewer days.",
            f"$free < {LEAST_FREE_GB}",
            {"free": _last("disk_free_gb")},
            wait="10m",
        ),
        _rule(
            "backlog",
            "Records are piling up",
            f"Over {LONGEST_BACKLOG} records have been waiting at {_STATION}. Check its link and its servers.",
            f"$backlog > {LONGEST_BACKLOG}",
            {"backlog": _last("backlog")},
            wait="30m",
        ),
        _rule(
            "clock",
            "Clock has no time source",
            f"The clock of {_STATION} is not synchronised. Check chrony and its GPS or link.",
            "$reports > 0",
            {"reports": unsynchronised},
            wait="30m",
            span_s=600,
        ),
    ]
    group = {"orgId": 1, "name": "farfield", "folder": "farfield", "interval": "1m", "rules": made}
    return {"apiVersion": 1, "groups": [group]}


def _last(field: str) -> str:
    return f"SELECT last({field}) FROM health WHERE $timeFilter GROUP BY station"


def _rule(
    name: str,
    title: str,
    summary: str,
    condition: str,
    queries: dict[str, str],
    wait: str,
    span_s: int = MEMORY_DAYS * 86400,
) -> dict[str, object]:
    """`condition` is evaluated on the last values of the `queries`.

    The rule is a plain dict, because the SDK's rule type has the format of the HTTP API, not of provisioning files.
    """
    steps: list[Step] = []
    for value, text in queries.items():
        series = f"{value}_series"
        query = alerting.Query(series).datasource_uid(str(DATA_SOURCE.uid)).model(Query(text, ref_id=series))
        last = expr.TypeReduce().ref_id(value).expression(series).reducer("last")
        steps.append(query.relative_time_range(RelativeTimeRange(span_s, 0)).build())
        steps.append(alerting.Query(value).datasource_uid(_EXPRESSION).model(last).build())
    test = expr.TypeMath().ref_id("fires").expression(condition)
    steps.append(alerting.Query("fires").datasource_uid(_EXPRESSION).model(test).build())
    return {
        "uid": f"farfield-{name}",
        "title": title,
        "annotations": {"summary": summary},
        "condition": "fires",
        "data": steps,
        "for": wait,
        # A query without data means that nothing is wrong. For the "silent" rule it means that no station reports at
        # all.
        "noDataState": "NoData" if name == "silent" else "OK",
        "execErrState": "Error",
    }
