"""InfluxQL queries that work on InfluxDB 1, 2 and 3."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.dashboard import DataSourceRef

DATA_SOURCE = DataSourceRef("influxdb", "farfield")


@dataclass
class Query(Dataquery, Builder[Dataquery]):
    """The SDK has no type for InfluxDB. In `legend`, $col is the column and $tag_NAME a tag's value."""

    text: str
    legend: str = "$col"
    shape: Literal["time_series", "table"] = "time_series"
    ref_id: str = "A"

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": self.ref_id,
            "datasource": DATA_SOURCE,
            "rawQuery": True,
            "query": self.text,
            "resultFormat": self.shape,
            **({"alias": self.legend} if self.shape == "time_series" else {}),
        }


def chosen(*tags: str) -> str:
    """A condition that each tag equals the dashboard variable of the same name.

    Of Grafana's variable formats, only `regex` escapes every character that could end the value in the query.
    """
    return " AND ".join(f"{tag} =~ /^${{{tag}:regex}}$/" for tag in tags)


STATION = chosen("station")
CHANNEL = chosen("station", "channel")
TONE = chosen("station", "channel", "frequency_hz")

# Selects the roll-up period that fits the step. Grafana's steps of an hour or more are whole hours, so a point never
# holds only part of a roll-up.
FITTING_PERIOD = "((period = '1min' AND $__interval_ms < 3600000) OR (period = '1h' AND $__interval_ms >= 3600000))"


def in_view(where: str) -> str:
    return f"WHERE {where} AND $timeFilter" if where else "WHERE $timeFilter"


def _legend(by: str) -> str:
    return " ".join(f"$tag_{tag}" for tag in by.split(", ")) if by else "$col"


def each(columns: str, kind: str, where: str, by: str = "", legend: str = "") -> Query:
    """One point for each record, without aggregation."""
    return Query(f"SELECT {columns} FROM {kind} {in_view(where)}{by and f' GROUP BY {by}'}", legend or _legend(by))


def per_step(columns: str, source: str, where: str, by: str = "", legend: str = "") -> Query:
    """One point for each step of the time axis. A step without records is a gap."""
    groups = f"time($__interval){by and f', {by}'}"
    return Query(f"SELECT {columns} FROM {source} {in_view(where)} GROUP BY {groups} fill(null)", legend or _legend(by))


def energy_mean(fields: Mapping[str, str], where: str, by: str = "") -> Query:
    """The Leq of each step, from the roll-ups, each weighted by the time that it covers. `fields` maps to labels."""
    energies = ", ".join(f"pow(10.0, {field} / 10.0) * coverage_pct AS e_{field}" for field in fields)
    conditions = " AND ".join(filter(None, [where, FITTING_PERIOD, "coverage_pct > 0"]))
    source = f"(SELECT {energies}, coverage_pct FROM rollups WHERE {conditions}{by and f' GROUP BY {by}'})"
    levels = (f'10.0 * log10(sum(e_{field}) / sum(coverage_pct)) AS "{label}"' for field, label in fields.items())
    return per_step(", ".join(levels), source, "", by)


def newest(columns: str, kind: str, where: str, by: str) -> Query:
    """The complete newest record of each group. A last() on each column would fill empty fields from older records."""
    return Query(f"SELECT last(id) AS id, {columns} FROM {kind} {where} GROUP BY {by}", shape="table")


def log(columns: str, kind: str, where: str) -> Query:
    return Query(f"SELECT {columns} FROM {kind} {in_view(where)} ORDER BY time DESC LIMIT 200", shape="table")
