"""phonometry's parabolic equation on the wave benchmark's path. It runs in the peers' own environment."""

import itertools
import json
import time

import numpy as np
import phonometry
from scipy.interpolate import CubicSpline

from benchmarks.wave_baseline import DISTANCE_M, FREQUENCY_HZ, IMPEDANCE, LOG_M_S, RECEIVERS_M, SOURCE_M, WAVELENGTH_M


def run(top_m, wavelengths=1, per_wavelength=10):
    profile = phonometry.log_linear_sound_speed_profile(LOG_M_S, max_height=top_m, n_points=512)
    started_s = time.process_time()
    result = phonometry.atmospheric_parabolic_equation(
        FREQUENCY_HZ,
        profile,
        source_height=SOURCE_M,
        impedance=IMPEDANCE,
        max_range=DISTANCE_M,
        max_height=top_m,
        range_step=DISTANCE_M / round(DISTANCE_M / (wavelengths * WAVELENGTH_M)),
        height_step=WAVELENGTH_M / per_wavelength,
    )
    used_s = time.process_time() - started_s
    levels_db = result.relative_level[:, np.argmin(abs(result.ranges - DISTANCE_M))]
    name = f"{top_m} m high, steps of {wavelengths} λ, cells of λ/{per_wavelength}"
    energies = CubicSpline(result.heights, 10 ** (levels_db / 10))(RECEIVERS_M)
    return {"name": name, "cpu_s": used_s, "losses_db": (-10 * np.log10(energies)).tolist()}


tuned = [run(*each) for each in itertools.product((40, 60, 100), (2, 5, 10, 20, 40), (3, 5, 10, 20))]
print(json.dumps({"version": phonometry.__version__, "default": run(100), "tuned": tuned}))
