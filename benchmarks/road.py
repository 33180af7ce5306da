"""Passive mode beside the simulated road of examples/roadside.toml, against the simulator's truth.

An argument sets the hours. There is one window of 10 minutes in every two hours, so that they see more weather.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from daemon.records import Excess
from daemon.simulation.simulation import simulating
from daemon.simulation.truth import TRUTH_FILE, Truth
from daemon.store.store import Store
from tests.support.campaigns import rms
from tests.support.stations import small_station, stored

EXAMPLE = Path(__file__).parents[1] / "examples" / "roadside.toml"


def main(hours, folder):
    config = small_station(EXAMPLE.read_text(), passive={"interval_s": 7200}, prediction={"models": ["iso9613"]})
    with simulating(config, folder, seed=1) as run:
        run.run(3600 * hours)
        bands = stored(run.store, Excess)
    with Store(folder / TRUTH_FILE) as store:
        true_db = {(each.time_s, each.channel, each.frequency_hz): each.excess_db for each in stored(store, Truth)}

    def errors_db(status):
        own = (each for each in bands if each.status == status)
        return np.array([each.excess_db - true_db[each.time_s, each.channel, each.frequency_hz] for each in own])

    measured_db, bounds_db = errors_db("measured"), errors_db("below_noise")
    uncertainties_db = [each.uncertainty_db for each in bands if each.status == "measured"]
    print(f"{len({each.time_s for each in bands})} windows: {dict(Counter(each.status for each in bands))}")
    print(f"Bias {measured_db.mean():+.2f} dB, rms {rms(measured_db):.2f} dB, at most {abs(measured_db).max():.2f} dB")
    print(f"Within their uncertainty: {100 * np.mean(abs(measured_db) <= uncertainties_db):.0f} %")
    print(f"Bounds that hold: {(bounds_db <= 0).sum()} of {len(bounds_db)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(float(sys.argv[1]) if sys.argv[1:] else 48, Path(name))
