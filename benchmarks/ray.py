"""How far `ray` lies from the wave model on random paths in still air, where it claims to be valid and where not."""

from collections import defaultdict

import numpy as np

from propagation.air import Air
from propagation.atmosphere import LogLinearProfile
from propagation.ground.presets import PRESETS
from propagation.models import pe, ray
from propagation.models.model import Conditions
from propagation.path import Barrier, SoundPath, Stretch
from propagation.spectrum import Spectrum

PATHS_OF_EACH_KIND = 40
KINDS = ["uniform ground", "a change of ground", "a barrier", "two barriers", "a hill"]
SURFACES = [PRESETS[name] for name in ("old-snow", "loose-soil", "grass", "compacted-soil", "asphalt")]
BANDS = Spectrum((63, 125, 250, 500, 1000), "third-octave")
STILL = Conditions(Air(15, 70), profile=LogLinearProfile(340))


def random_path(random, kind):
    distance_m, (source_m, receiver_m) = random.uniform(50, 400), random.uniform(0.5, 5, 2)
    surface, other = (SURFACES[index] for index in random.permutation(len(SURFACES))[:2])
    places_m = distance_m * np.array([random.uniform(0.15, 0.45), random.uniform(0.55, 0.85)])
    heights_m, at_m = random.uniform(2, 6, 2), random.choice(places_m)
    ground, barriers = [Stretch(0, 0, surface)], []
    if kind == "a change of ground":
        ground.append(Stretch(at_m, 0, other))
    elif kind == "a barrier":
        barriers = [Barrier(at_m, heights_m[0])]
    elif kind == "two barriers":
        barriers = map(Barrier, places_m, heights_m)
    elif kind == "a hill":
        corners = [(places_m[0], 0), (places_m.mean(), heights_m[0]), (places_m[1], 0)]
        ground += [Stretch(*corner, surface) for corner in corners]
    return SoundPath(distance_m, source_m, receiver_m, tuple(ground), tuple(barriers))


def summary(errors_db):
    if not errors_db:
        return "none"
    sizes_db = np.abs(errors_db)
    return f"{len(sizes_db)} bands: {np.sqrt(np.mean(sizes_db**2)):.1f} dB rms, at most {sizes_db.max():.1f}"


def main():
    random = np.random.default_rng(0)
    print("| Path | In range | With a caveat |\n|---|---|---|")
    for kind in KINDS:
        errors_db = defaultdict(list)
        for _ in range(PATHS_OF_EACH_KIND):
            path = random_path(random, kind)
            for rays, waves in zip(ray.predict(path, STILL, BANDS), pe.predict(path, STILL, BANDS), strict=True):
                if all("turbulence" in caveat for caveat in waves.caveats):  # Both leave that out.
                    errors_db[bool(rays.caveats)].append(rays.excess_db - waves.excess_db)
        print(f"| {kind.capitalize()} | {summary(errors_db[False])} | {summary(errors_db[True])} |", flush=True)


if __name__ == "__main__":
    main()
