"""How near the truth `commission` ends, from the template, on simulated hardware that is far from it.

If the visit advises a higher level for weak tones, the operator takes the advice, once. After every fifth visit the
station plays a shot every 6 hours for a day, so that the air and the ground's dips change.
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from daemon.config.loading import load_config
from daemon.errors import StationError
from daemon.simulation.simulation import simulating
from tests.support.scenarios import output_of
from tests.support.visits import (
    advised_level_db,
    commissioned_config,
    draw_hardware,
    stated_db,
    tones_and_errors_db,
    visit,
)

_DAY_S = 86400
_TITLES = ("The first shot, at the template's level", "The visit's last shot", "The next day")


def one_visit(seed: int) -> list[list[tuple[float, float, float]]] | str:
    """For each of `_TITLES`, the measured tones: the error, and the whole and the random uncertainty."""
    with tempfile.TemporaryDirectory() as name:
        folder, answers = Path(name), {"seed": seed, "ceiling_db": 6 * (seed % 3)}
        output_of("init", path := folder / "station.toml")
        path.write_text(path.read_text().replace("sample_rate_hz = 48000", "sample_rate_hz = 6000"))  # for speed
        try:
            level_db = advised_level_db(visit(folder, draw_hardware(seed, load_config(path)), **answers))
            if level_db:
                visit(folder, None, "--redo", "loudspeaker", level_db=level_db, **answers)
        except StationError as error:
            return f"seed {seed}: {error}"
        times_s = [each.time_s for each, _ in tones_and_errors_db(folder / "data")]
        if seed % 5 == 0:
            _run_for_a_day(folder, seed)
        tones = tones_and_errors_db(folder / "data")
    spans_s = [(times_s[0], times_s[0]), (times_s[-1], times_s[-1]), (times_s[-1] + 1, np.inf)]
    return [
        [(abs(db), stated_db(each), each.uncertainty_db) for each, db in tones if from_s <= each.time_s <= until_s]
        for from_s, until_s in spans_s
    ]


def _run_for_a_day(folder: Path, seed: int) -> None:
    config = commissioned_config(folder)
    quicker = {
        "shot": config.shot.model_copy(update={"interval_s": _DAY_S // 4}),
        "prediction": config.prediction.model_copy(update={"models": []}),
        "weather": config.weather.model_copy(update={"instruments": config.weather.instruments[1:]}),
    }
    with simulating(config.model_copy(update=quicker), folder / "data", seed=seed) as simulation:
        simulation.run(_DAY_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        outcomes = list(pool.map(one_visit, range(parser.parse_args().seeds)))
    visits = [each for each in outcomes if not isinstance(each, str)]
    print(
        f"{len(visits)} of {len(outcomes)} visits ended",
        *(each for each in outcomes if isinstance(each, str)),
        sep="\n",
    )
    for index, title in enumerate(_TITLES):
        shots = [np.array(each[index]) for each in visits if each[index]]
        errors_db, stated, random_db = np.vstack(shots).T
        print(f"{title}: {len(errors_db)} tones")
        print(f"  error: rms {np.sqrt(np.mean(errors_db**2)):.2f} dB, largest {errors_db.max():.2f} dB")
        print(f"  largest where the random uncertainty is under 0.5 dB: {errors_db[random_db < 0.5].max():.2f} dB")
        print(f"  median stated uncertainty: {np.median(stated):.2f} dB")
        print(f"  tones within 1 dB: {np.mean(errors_db <= 1):.1%}")
        print(f"  tones within their uncertainty: {np.mean(errors_db <= stated):.1%}")
        within = np.mean([[(each[:, 0] <= 1).all(), (each[:, 0] <= each[:, 1]).all()] for each in shots], axis=0)
        print(f"  seeds with every tone within 1 dB: {within[0]:.0%}; within its uncertainty: {within[1]:.0%}")


if __name__ == "__main__":
    main()
