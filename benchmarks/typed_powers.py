"""How large an error of the amplifier's gain the first shot finds when the sound powers are typed.

The monitor's responses come from the simulator's ground, for random grounds, loudspeakers, placements and temperatures.
"""

import tempfile
import tomllib
from pathlib import Path

import numpy as np

from acquisition.simulated.ground import NearGround
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.measuring.shot.power_claim import PowerClaim
from daemon.simulation.simulation import DEMO_SITE
from daemon.storage.store.store import Store
from tests.support.stations import SMALL_STATION, small_station

_CASES = 200
_ERRORS_DB = (-8, -6, -4, -3, -2, 0, 2, 3, 4, 6, 8)
_CALIBRATED_DB = 0.6  # the uncertainty of the monitor's sensitivity


def outcomes(store: Store, tones: list[dict], random: np.random.Generator) -> list[tuple[bool, bool]]:
    """For each error: whether it is found, and whether any tone's result would be outside its uncertainty."""
    distance_m, height_m = random.uniform(2, 8), random.uniform(1, 3)
    *receivers, monitor = tomllib.loads(SMALL_STATION)["microphones"]
    config = small_station(
        microphones=[*receivers, monitor | {"distance_m": distance_m}],
        path={"source_height_m": height_m},
        source={"tones": tones, "drive_dbfs": -45},
    )
    claim, tones_hz = PowerClaim(config, store, Sensitivities(config, store)), config.source.frequencies_hz
    ground = NearGround(np.exp(random.uniform(np.log(30), np.log(20_000))), height_m, random.uniform(0.05, 0.25))
    place_m = distance_m + random.normal(0, 0.04), height_m + random.normal(0, 0.04)
    gains_db = 20 * np.log10(np.abs(ground.pressure_ratio(np.array(tones_hz), *place_m, random.uniform(-10, 30))))
    results = []
    for error_db in _ERRORS_DB:
        findings = [claim.find("source_tone", *each, None) for each in zip(tones_hz, gains_db + error_db, strict=True)]
        possible = [each for each in findings if claim.is_possible(each, _CALIBRATED_DB)]
        is_found = not possible or claim.common_error_db(findings, _CALIBRATED_DB) is not None
        stated_db = [] if is_found else [claim.systematic_db(each, possible, _CALIBRATED_DB, None) for each in possible]
        results.append((is_found, any(each < abs(error_db) for each in stated_db)))
    return results


def main() -> None:
    print("error of the gain (dB)".ljust(36), *(f"{each:+5d}" for each in _ERRORS_DB))
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder) / "store", "trial") as store:
        for text in (DEMO_SITE.read_text(), SMALL_STATION):
            tones, random = tomllib.loads(text)["source"]["tones"], np.random.default_rng(1)
            shares = np.mean([outcomes(store, tones, random) for _ in range(_CASES)], axis=0)
            for title, column in zip(("found", "outside the uncertainty"), shares.T, strict=True):
                print(f"{len(tones)} tones: {title}".ljust(36), *(f"{each:5.0%}" for each in column))


if __name__ == "__main__":
    main()
