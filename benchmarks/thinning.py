"""How far the thinning of real terrain moves `pe`, on random paths across the maps in ../shared/data/terrain.

Each path is computed with every point of the map and with each tolerance: downwind, in still air and upwind.
"""

import argparse
import json
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from geographiclib.geodesic import Geodesic

from acquisition.maps.files import MapError
from acquisition.maps.grid import open_grid
from acquisition.maps.route import Place, Route
from daemon.modelling.maps.section import Maps, read_section
from propagation.air import Air
from propagation.atmosphere import LogLinearProfile
from propagation.ground.presets import PRESETS
from propagation.models import pe
from propagation.models.model import Conditions
from propagation.path import SoundPath, Stretch
from propagation.spectrum import Spectrum
from propagation.thinning import TOLERANCE_M
from propagation.wave.march import DEEPEST_DB

FILES = ["big_butte_utm12_30m.tif", "N00E011.hgt.zip", "hispaniola_nasadem.tif", "mackay_utm12_nodata.tif"]
WINDS = {"downwind": 1.0, "still": 0.0, "upwind": -1.0}  # the profile's log_m_s
SPECTRA = [Spectrum((63, 125, 250, 500, 1000)), Spectrum((125, 500), "third-octave")]
LOW_SPECTRA = [Spectrum((63, 125, 250)), Spectrum((125,), "third-octave")]
SHADOW_DB = 30  # `pe` gives a caveat for a greater loss without turbulence.


def random_routes(folder, count, seed):
    random = np.random.default_rng(seed)
    for number in range(count):
        file = folder / FILES[number % len(FILES)]
        while True:
            with open_grid([file]) as grid:
                source = grid.place(random.uniform(*grid.row_span), random.uniform(*grid.column_span))
            end = Geodesic.WGS84.Direct(*source, random.uniform(0, 360), 300 * 5 ** random.uniform())
            route = Route(source, Place(end["lat2"], end["lon2"]))
            try:
                read_section(route, Maps([file]), 0)
            except MapError:
                continue
            yield file, route
            break


def long_routes(folder):
    for name, entry in json.loads((folder / "expected.json").read_text()).items():
        if profile := entry.get("profile"):
            yield folder / name, Route(Place(*profile["from_lat_lon"]), Place(*profile["to_lat_lon"]))


def losses_db(file, route, tolerance_m, ground, spectra):
    """The loss without air absorption for each wind, width and frequency; and the number of stretches."""
    stretches = read_section(route, Maps([file]), tolerance_m).stretches
    path = SoundPath(route.length_m, 2, 2, tuple(Stretch(s.from_m, s.elevation_m, PRESETS[ground]) for s in stretches))
    losses = {}
    for wind, log_m_s in WINDS.items():
        conditions = Conditions(Air(15, 70, 1013.25), profile=LogLinearProfile(340, log_m_s, 0, 0.1))
        for spectrum in spectra:
            for each in pe.predict(path, conditions, spectrum):
                losses[wind, spectrum.width, each.frequency_hz] = each.excess_db - each.air_db
    return losses, len(stretches)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=Path, default=Path("../shared/data/terrain"))
    parser.add_argument("--paths", type=int, default=12, help="from 300 m to 1.5 km")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ground", default="grass")
    parser.add_argument("--tolerances", type=float, nargs="+", default=[TOLERANCE_M])
    parser.add_argument("--long", action="store_true", help="the paths of 3 km in expected.json, up to 250 Hz")
    options = parser.parse_args()
    routes = long_routes(options.maps) if options.long else random_routes(options.maps, options.paths, options.seed)
    spectra = LOW_SPECTRA if options.long else SPECTRA

    moves_db, stretches, cpu_s = defaultdict(list), defaultdict(int), defaultdict(float)
    for file, route in routes:
        for tolerance_m in [0, *options.tolerances]:
            start_s = time.process_time()
            losses, count = losses_db(file, route, tolerance_m, options.ground, spectra)
            cpu_s[tolerance_m] += time.process_time() - start_s
            stretches[tolerance_m] += count
            if tolerance_m == 0:
                unthinned = losses
                continue
            moves = {key: abs(loss_db - unthinned[key]) for key, loss_db in losses.items()}
            for (wind, width, frequency_hz), move_db in moves.items():
                loss_db = unthinned[wind, width, frequency_hz]
                if loss_db <= SHADOW_DB:
                    moves_db[tolerance_m, width].append(move_db)
                    moves_db[tolerance_m, wind].append(move_db)
                elif move_db or loss_db < DEEPEST_DB - 1e-6:  # Two lower bounds would always agree.
                    moves_db[tolerance_m, "shadow"].append(move_db)
            key = max(moves, key=moves.get)
            print(
                f"{file.name}, {route.length_m:.0f} m, tolerance {tolerance_m} m: {count} stretches; "
                f"worst {moves[key]:.2f} dB at {key}, where the loss is {unthinned[key]:.0f} dB",
                flush=True,
            )

    for tolerance_m in options.tolerances:
        print(
            f"\nTolerance {tolerance_m} m: {stretches[tolerance_m]} of {stretches[0]} stretches, "
            f"{cpu_s[tolerance_m]:.0f} of {cpu_s[0]:.0f} CPU s. All groups but the shadow lose up to {SHADOW_DB} dB."
        )
        for group in ("tone", "third-octave", *WINDS, "shadow"):
            if moves := moves_db[tolerance_m, group]:
                print(
                    f"  {group:13}{len(moves):4} values, 95 % within {np.percentile(moves, 95):.2f} dB, "
                    f"worst {max(moves):.2f} dB, {sum(each >= 0.5 for each in moves)} of 0.5 dB or more"
                )


if __name__ == "__main__":
    main()
