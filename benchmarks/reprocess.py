"""The time to reprocess the reference campaign's 14,688 shots, from a sample of the demo site's eight channels.

An argument sets the size of the sample. A run of one shot gives the cost of starting, which is paid once.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from daemon.config.loading import load_config
from daemon.records import Excess
from daemon.simulation.simulation import DEMO_SITE, simulating
from daemon.storage.store.store import STORE_FILE, Store
from tests.support.clusters import two_workers
from tests.support.commands import FARFIELD

CAMPAIGN_SHOTS, CAMPAIGN_ESTIMATE_DAYS = 14_688, 874


def cpu_of(*arguments):
    """CPU seconds of the command and its local workers."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([FARFIELD, "reprocess", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def agreement(folder, other):
    with Store(folder / STORE_FILE) as one, Store(other / STORE_FILE) as two:
        pairs = [(a.record, b.record) for a, b in zip(one.all(Excess), two.all(Excess), strict=True)]
    worst_db = max(abs(a.excess_db - b.excess_db) for a, b in pairs if None not in (a.excess_db, b.excess_db))
    changed = sum(a.status != b.status for a, b in pairs)
    return f"{len(pairs)} tones, {changed} with another status, at most {worst_db:.4f} dB apart"


def main(shots, folder):
    site, live = load_config(DEMO_SITE), folder / "live"
    site = site.model_copy(update={"prediction": site.prediction.model_copy(update={"models": ["iso9613"]})})
    with simulating(site, live, seed=1) as simulation:
        simulation.run(3600 * shots)
    size_mb = sum(each.stat().st_size for each in live.glob("archive/*/shots/*/*/*")) / 1e6 / shots
    print(f"{shots} shots of {len(site.microphones)} channels, {site.timeline.end_s:.0f} s and {size_mb:.1f} MB each")

    start_s = cpu_of("--data", live, "--into", folder / "first", "--workers", 1, "--to", "2026-06-01T06:30Z")
    cpu_s = cpu_of("--data", live, "--into", folder / "local", "--workers", 1)
    each_s = (cpu_s - start_s) / (shots - 1)
    campaign_s = start_s + each_s * (CAMPAIGN_SHOTS - 1)
    print(f"{each_s:.2f} CPU s a shot, and {start_s - each_s:.1f} s to start")
    print(f"{CAMPAIGN_SHOTS} shots: {campaign_s / 3600:.1f} hours of one core, against {CAMPAIGN_ESTIMATE_DAYS} days")
    print(f"Local processes against live: {agreement(live, folder / 'local')}")
    with two_workers() as cluster:
        cpu_of("--data", live, "--into", folder / "dask", "--scheduler", cluster.scheduler_address)
    print(f"Two Dask workers against live: {agreement(live, folder / 'dask')}")
    print(f"Two Dask workers against local processes: {agreement(folder / 'local', folder / 'dask')}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(int(sys.argv[1]) if sys.argv[1:] else 24, Path(name))
