"""How well `farfield ground` finds a known resistivity. The argument is the folder of the reference data."""

import json
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import numpy as np
import soundfile
import soxr

from daemon.cli.app import app
from daemon.errors import StationError
from propagation.ground.level_difference import GEOMETRIES, Geometry, GroundFit, class_index, fit_ground
from tests.support.ground import RATE_HZ, computed_rows, exact_difference_db, recording

TRIALS = 20
random = np.random.default_rng(1)


def report(name, cases):
    """Each case is the true resistivity and the fit, or None if the input was refused."""
    classed = [(true, fit) for true, fit in cases if fit and fit.status == "fitted"]
    apart = [abs(class_index(fit.flow_resistivity_kpa_s_m2) - class_index(true)) for true, fit in classed]
    inside = sum((fit.lowest_kpa_s_m2 or 0) <= true <= (fit.highest_kpa_s_m2 or np.inf) for true, fit in classed)
    swapped = sum(bool(fit) and fit.status == "swapped" for _, fit in cases)
    counts = apart.count(0), apart.count(1), sum(each > 1 for each in apart), len(cases) - len(classed), inside, swapped
    print(f"| {name} | {len(cases)} | {' | '.join(map(str, counts))} |", flush=True)


def disturbed(rows, length_m=0.0, noise_db=0.0, mismatch_db=0.0, bands=12):
    """Each length is off by `length_m`, up or down. The noise is Gaussian, and differs from band to band."""
    for lengths_m, true, _ in rows * TRIALS:
        real_m = tuple(np.add(lengths_m, length_m * random.choice([-1, 1], 4)))
        offset_db, exact_db = mismatch_db * random.choice([-1, 1]), exact_difference_db(true, real_m)
        kept_hz = random.permutation([*exact_db])[:bands]
        measured_db = {hz: exact_db[hz] + offset_db + random.normal(0, noise_db) for hz in kept_hz}
        yield true, fit_ground(measured_db, Geometry(*lengths_m), 15)


def recorded(rows, folder, background=None, margin_db=None):
    """10 s of background and 10 s of noise, with channels that differ by 3 dB, and a recording with them swapped."""
    for lengths_m, true, _ in rows:
        for name, order in (("spot", [0, 1]), ("swapped", [1, 0])):
            noise = recording(true, lengths_m, 10, random.integers(1e9))[:, order]
            samples = np.vstack([0 * noise, noise])
            if background is not None:
                starts = random.integers(len(background) - len(samples), size=2)
                other = np.column_stack([background[start : start + len(samples)] for start in starts])
                samples += other * noise.std() / other.std() * 10 ** (-margin_db / 20)
            soundfile.write(folder / f"{name}.wav", samples * [0.2, 0.283], RATE_HZ, "PCM_24")
        lengths = [f"--{name.replace('_', '-')}={value}" for name, value in vars(Geometry(*lengths_m)).items()]
        options = [f"--swapped={folder / 'swapped.wav'}", "--upper-channel=1", "--background=0:10", "--json"]
        with redirect_stdout(StringIO()) as output, suppress(StationError):
            app(["ground", str(folder / "spot.wav"), *lengths, *options], standalone_mode=False)
        row = json.loads(output.getvalue() or "null")
        keys = "status", "flow_resistivity_kpa_s_m2", "lowest_kpa_s_m2", "highest_kpa_s_m2", "fitted_db", "rms_error_db"
        yield true, row and GroundFit(*(row[key] for key in keys))


def main(data):
    rows = computed_rows(data)

    def each_row(measure, temperature_c=15):
        return [(row[1], fit_ground(measure(*row), Geometry(*row[0]), temperature_c)) for row in rows]

    print("| Input | Cases | Right class | One off | Further off | No class | Range holds the truth | Called swapped |")
    report("The table", table := each_row(lambda _, __, given_db: given_db))
    print("  largest rms error, dB:", max(fit.rms_error_db for _, fit in table))
    report("Its sign reversed", each_row(lambda _, __, given_db: {hz: -db for hz, db in given_db.items()}))
    report("Each length 1 cm off", [*disturbed(rows, length_m=0.01)])
    report("0.5 dB of noise", [*disturbed(rows, noise_db=0.5)])
    report("0.5 dB of mismatch", [*disturbed(rows, mismatch_db=0.5)])
    report("All three", [*disturbed(rows, 0.01, 0.5, 0.5)])
    report("All three, and three bands missing", [*disturbed(rows, 0.01, 0.5, 0.5, bands=9)])
    report("Each length 3 cm off", [*disturbed(rows, length_m=0.03)])
    for told in (True, False):
        cases = []
        for air_c in (-20, 0, 35):
            cases += each_row(lambda at, true, _, c=air_c: exact_difference_db(true, at, c), air_c if told else 15)
        report(f"−20, 0 and 35 °C, {'given' if told else 'taken as 15 °C'}", cases)
    wrong = [
        (true, fit_ground(given_db, geometry, 15))
        for lengths_m, true, given_db in rows
        for geometry in GEOMETRIES.values()
        if geometry != Geometry(*lengths_m)
    ]
    report("The wrong named geometry", wrong)
    report("A 3 cm layer on hard ground", each_row(lambda at, true, _: exact_difference_db(true, at, thickness_m=0.03)))
    with tempfile.TemporaryDirectory() as folder:
        report("Recordings", [*recorded(rows, Path(folder))])
        for name, margin_db in (("wind_leaves", 15), ("traffic_50kmh", 30), ("traffic_50kmh", 15)):
            clip, rate_hz = soundfile.read(data / "outdoor" / f"{name}.flac")
            cases = [*recorded(rows, Path(folder), soxr.resample(clip, rate_hz, RATE_HZ), margin_db)]
            report(f"Recordings, {margin_db} dB above {name}", cases)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
