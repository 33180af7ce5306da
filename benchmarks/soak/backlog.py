"""The replay of a week's levels from eight microphones, beside that of a seventieth as many."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.soak.servers import servers
from daemon.config.loading import load_config
from daemon.records import Level
from daemon.simulation.simulation import DEFAULT_START_S, DEMO_SITE, simulating
from daemon.storage.store.store import Store
from tests.support.long_records import repeat
from tests.support.publishing import influx_1, mqtt, publish_all
from tests.support.stations import small_station

_PATTERN_S = 60
_MOST_GROWTH = 1.1


def fill(folder, days):
    site = load_config(DEMO_SITE)
    site = site.model_copy(update={"audio": site.audio.model_copy(update={"sample_rate_hz": 48000})})
    start_s = DEFAULT_START_S + 30 * 86400
    with simulating(site, folder, seed=1, start_s=start_s) as simulation:
        simulation.run(_PATTERN_S, all_audio=True)
    with Store(simulation.store.path, "demo", durable=False) as store:
        repeat(store, Level.kind, _PATTERN_S, round(days * 86400 / _PATTERN_S))
        return store.path, store.connection.execute("SELECT count(*) FROM levels").fetchone()[0]


def replay(path, sections):
    with Store(path) as store:
        problems = publish_all(small_station(**sections), store, linger_s=None)
    # getrusage would give the peak of the process from which this one was started.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return list(filter(None, problems)), time.process_time(), int(status["VmHWM"].split()[0]) / 1000


def run(folder, days=7):
    peaks_mb, problems = [], []
    for length in (days / 70, days):
        (place := folder / f"{length:g}").mkdir()
        path, count = fill(place / "data", length)
        with servers(place) as (influxdb, broker), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            sections = {"influxdb": influx_1(influxdb), "mqtt": mqtt(broker)}
            failures, cpu_s, peak_mb = pool.submit(replay, path, sections).result()
            arrived = influxdb.query("SELECT count(id) FROM levels")[0]["count"]
        print(f"{length:g} days: {arrived} of {count} levels to both, {cpu_s:.0f} CPU s, {peak_mb:.0f} MB", flush=True)
        peaks_mb.append(peak_mb)
        problems += failures + ["levels are missing"] * (arrived != count)
    return problems + ["the memory grew with the backlog"] * (peaks_mb[1] > _MOST_GROWTH * peaks_mb[0])
