"""`pe` at 1 km and 1 kHz beside its peers, and `farfield predict` on the demo path."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

from benchmarks import wave_baseline as case
from benchmarks.peers import run_peers
from propagation.atmosphere import LogLinearProfile
from propagation.ground.impedance import Surface
from propagation.models import pe
from propagation.spectrum import Spectrum
from propagation.wave.medium import turning_height_m
from propagation.wave.rational import step_of
from tests.support.exact_waves import wavenumber_integral_db
from tests.support.paths import path_of
from tests.support.wave_cases import weather

FARFIELD = Path(sys.executable).with_name("farfield")
DEMO = tomllib.loads(Path("daemon/simulation/demo_site.toml").read_text())
LIMITS_DB = (0.5, 0.1)
PROFILE = LogLinearProfile(340, case.LOG_M_S)
GROUND = [(0, 0, Surface(case.RESISTIVITY_KPA_S_M2))]
PATHS = [path_of(case.DISTANCE_M, case.SOURCE_M, height_m, GROUND) for height_m in case.RECEIVERS_M]

# The logarithmic and linear parts of the profile, and C_T² and C_v². The reference station assumed the milder ones.
UPWIND, INVERSION, STRONGEST = (-1, -0.04), (0.4, 0.04), (1, 0.12)
MILD, STORM = (0.0083, 0.116), (0.1, 1)
DEMO_WEATHER = [
    *((profile, None) for profile in (UPWIND, INVERSION, STRONGEST)),
    *((profile, MILD) for profile in (UPWIND, INVERSION)),
    (STRONGEST, STORM),
]


def ours_db():
    """With nothing kept from an earlier run but the compiled kernels."""
    step_of.cache_clear()
    turning_height_m.cache_clear()
    results = pe.predict_many(PATHS, weather(PROFILE), Spectrum((case.FREQUENCY_HZ,)))
    return [tone.excess_db - tone.air_db for (tone,) in results]


def timed(name, solve, runs=1):
    started_s = time.process_time()
    losses_db = [solve() for _ in range(runs)][-1]
    return {"name": name, "cpu_s": (time.process_time() - started_s) / runs, "losses_db": losses_db}


def compare_with_peers():
    exact_db = np.array([wavenumber_integral_db(path, PROFILE, case.FREQUENCY_HZ, top_m=100) for path in PATHS])

    def error_db(run):
        return abs(run["losses_db"] - exact_db).max()

    ours_db()
    runs = [timed("farfield", ours_db, runs=200), timed("Crank–Nicolson at λ/10", case.crank_nicolson_db)]
    if peer := run_peers("wave_peers"):
        runs.append(peer["default"] | {"name": f"phonometry {peer['version']}, default grid"})
        # The exact answer picks the peer's grid, which no user could do.
        for limit_db in LIMITS_DB:
            if accurate := [run for run in peer["tuned"] if error_db(run) <= limit_db]:
                best = min(accurate, key=lambda run: run["cpu_s"])
                runs.append(best | {"name": f"  fastest within {limit_db} dB: {best['name']}"})
        best = min(peer["tuned"], key=error_db)
        runs.append(best | {"name": f"  most accurate: {best['name']}"})
    print(f"{'1 km, 1 kHz, downwind over grass, four heights':68}{'CPU s':>8}{'times':>7}{'worst error':>13}")
    for run in runs:
        print(f"{run['name']:68}{run['cpu_s']:8.4f}{run['cpu_s'] / runs[0]['cpu_s']:7.0f}{error_db(run):10.2f} dB")


def demo_scenario(profile, turbulence):
    keys = ("from_m", "elevation_m", "flow_resistivity_kpa_s_m2")
    lines = [
        "[path]",
        *(f"{key} = {DEMO['path'][key]}" for key in ("distance_m", "source_height_m", "receiver_height_m")),
    ]
    for stretch in DEMO["path"]["ground"]:
        lines += ["[[path.ground]]", *(f"{key} = {stretch[key]}" for key in keys)]
    lines += ["[weather]", "temperature_c = 15", "relative_humidity_pct = 70"]
    lines.append("profile = {{ c0_m_s = 340, log_m_s = {}, linear_per_s = {} }}".format(*profile))
    if turbulence:
        lines.append("turbulence = {{ ct2_k2_m23 = {}, cv2_m43_s2 = {} }}".format(*turbulence))
    return "\n".join(lines)


def run_predict(scenario):
    """The CPU seconds and peak megabytes of the whole command."""
    tones = ",".join(str(tone["frequency_hz"]) for tone in DEMO["source"]["tones"])
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder, "scenario.toml"), Path(folder, "output")
        path.write_text(scenario)
        with output.open("w") as file:
            process = subprocess.Popen(
                [FARFIELD, "predict", path, "--model", "pe", "--frequencies", tones, "--json"], stdout=file
            )
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        assert len([json.loads(line) for line in output.read_text().splitlines()]) == 13
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    # A child's peak memory counts that of its parent, so the commands run while this process is still small.
    print("farfield predict: 13 tones on the demo path, with its start")
    run_predict(demo_scenario(UPWIND, None))
    for profile, turbulence in DEMO_WEATHER:
        used_s, megabytes = run_predict(demo_scenario(profile, turbulence))
        print(f"profile {profile!s:14} turbulence {turbulence!s:18}{used_s:7.1f} CPU s {megabytes:5.0f} MB", flush=True)
    print()
    compare_with_peers()


if __name__ == "__main__":
    main()
