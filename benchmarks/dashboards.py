"""The server's CPU time for the noise and health dashboards, on an InfluxDB 1.x that holds a year of one microphone.

The peer is the LAeq panel made from the 1 s levels, of which there are 30 days. It needs `influxd`, on Linux.
"""

import os
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import urllib3

from daemon.records import Rollup
from daemon.storage.store.formats import column_names
from tests.support.grafana import DASHBOARDS, DataSource, panel, panels_of
from tests.support.servers import InfluxDB

DAY_S = 86400
END_S = 20_000 * DAY_S
STEPS_S = {1: 120, 14: 1800, 30: 3600, 365: DAY_S}  # by days in view; 14 is about the most that reads single minutes
FROM_LEVELS = (
    "SELECT 10 * log10(mean(energy)) FROM (SELECT pow(10, laeq_db / 10) AS energy FROM levels) "
    "WHERE $timeFilter GROUP BY time($__interval)"
)


def lines() -> Iterator[str]:
    random = np.random.default_rng(0)
    decibels = [name for name in column_names(Rollup) if name.endswith("_db")]
    health = ["backlog", "alerts", "disk_free_gb", "store_gb", "uptime_s", "clock_offset_s", "clock_error_s"]
    for series, names, constant, days, every_s in [
        ("rollups,channel=a,period=1min", decibels, "coverage_pct=100,clipped_s=0", 365, 60),
        ("rollups,channel=a,period=1h", decibels, "coverage_pct=100,clipped_s=0", 365, 3600),
        ("health", health, "id=1i", 365, 60),
        ("levels,channel=a", ["laeq_db", "lafmax_db"], "microphone_fault=false", 30, 1),
    ]:
        rows = [",".join(f"{name}={random.uniform(20, 60):.1f}" for name in names) for _ in range(997)]
        for time_s in range(END_S - days * DAY_S, END_S, every_s):
            yield f"{series},station=s {rows[time_s % 997]},{constant} {time_s}"


def cpu_s(server: InfluxDB) -> float:
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def cost_s(server: InfluxDB, queries: list[str], days: int) -> float:
    """The least of three, since the server also compacts its files now and then."""
    costs_s = []
    for _ in range(3):
        before_s = cpu_s(server)
        for query in queries:
            DataSource(server.url).series(query, END_S - days * DAY_S, END_S, STEPS_S[days], station="s", channel="a")
        costs_s.append(cpu_s(server) - before_s)
    return min(costs_s)


def main() -> None:
    cases = {
        name: [target["query"] for each in panels_of(DASHBOARDS[name]) for target in each["targets"]]
        for name in ("noise", "health")
    }
    cases["LAeq and LCeq"] = [panel("noise", "Levels")["targets"][0]["query"]]
    with tempfile.TemporaryDirectory() as folder, InfluxDB(Path(folder)) as server:
        server.query("CREATE DATABASE farfield")
        remaining = lines()
        while batch := "\n".join(islice(remaining, 10_000)):
            answer = urllib3.request("POST", f"{server.url}/write?db=farfield&precision=s", body=batch, timeout=120)
            assert answer.status == 204, answer.data
        for days in STEPS_S:
            costs = {name: cost_s(server, queries, days) for name, queries in cases.items()}
            if days <= 30:
                costs["LAeq from levels"] = cost_s(server, [FROM_LEVELS], days)
            print(f"{days:3} days, CPU s:", "; ".join(f"{name} {cost:.2f}" for name, cost in costs.items()), flush=True)


if __name__ == "__main__":
    main()
