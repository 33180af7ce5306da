"""`import farfield` from the wheel, outside the checkout, and the speed of its tables. pandas is the peer."""

import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import farfield
import pandas as pd

from daemon.simulation.simulation import simulating
from tests.support.long_records import repeat
from tests.support.stations import small_station

ROOT = Path(__file__).parents[1]
RUNS = 7
SETS = {"excess": (3600, 50_000), "levels": (100, 500)}  # seconds between the copies of a kind's rows, and their count


def install_wheel(folder: Path) -> Path:
    """Returns the Python of a new environment."""
    checkout, python = folder / "checkout", folder / "venv/bin/python"
    shutil.copytree(ROOT, checkout, symlinks=True, ignore=shutil.ignore_patterns(".*", "tests", "*.egg-info", "build"))
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    install = [python, "-m", "pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*install, f"{checkout}[notebook]"], check=True, capture_output=True)
    shutil.rmtree(checkout)
    return python


def process_s(python: Path, script: str, folder: Path) -> float:
    durations_s = []
    for _ in range(RUNS):
        start_s = time.perf_counter()
        subprocess.run([python, "-I", "-c", script], cwd=folder, check=True)
        durations_s.append(time.perf_counter() - start_s)
    return statistics.median(durations_s)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with simulating(small_station(), folder / "data", seed=1, start_s=1_780_308_000 - 10) as simulation:
            simulation.run(70)
        python = install_wheel(folder)
        peer_s = process_s(python, "import pandas", folder)
        for script in ("import farfield", "import farfield; assert len(farfield.open_data('data').table('excess'))"):
            own_s = process_s(python, script, folder)
            print(f"{script}: {own_s:.2f} s, {own_s / peer_s:.2f} times `import pandas`")

        with simulating(small_station(), folder / "data", seed=1) as simulation:
            for kind, (every_s, count) in SETS.items():
                repeat(simulation.store, kind, every_s, count)
        for kind in SETS:
            start_s = time.process_time()
            rows = len(farfield.open_data(folder / "data").table(kind))
            own_s = time.process_time() - start_s
            with closing(sqlite3.connect(folder / "data/farfield.sqlite3")) as connection:
                pd.read_sql(f"SELECT * FROM {kind}", connection)
            peer_s = time.process_time() - start_s - own_s
            print(f"{kind}: {rows / own_s:.0f} rows per CPU s, in {own_s / peer_s:.1f} times the time of read_sql")


if __name__ == "__main__":
    main()
