"""The wave benchmark's path, and the textbook way to solve it: Crank–Nicolson steps of a tenth of a wavelength."""

import math

import numpy as np
from scipy.linalg import lapack

DISTANCE_M, SOURCE_M, RECEIVERS_M, FREQUENCY_HZ = 1000, 2, (1, 2, 4, 8), 1000
LOG_M_S, RESISTIVITY_KPA_S_M2 = 1.0, 200
WAVELENGTH_M = 340 / FREQUENCY_HZ
IMPEDANCE = (
    1 + 9.08 * (FREQUENCY_HZ / RESISTIVITY_KPA_S_M2) ** -0.75 + 11.9j * (FREQUENCY_HZ / RESISTIVITY_KPA_S_M2) ** -0.73
)


def crank_nicolson_db(top_m=60):
    """Claerbout's wide-angle equation, with LAPACK's tridiagonal solver and factors that are computed once."""
    k, cell_m, steps = 2 * math.pi / WAVELENGTH_M, WAVELENGTH_M / 10, round(10 * DISTANCE_M / WAVELENGTH_M)
    heights_m = np.arange(0, top_m + 50 * WAVELENGTH_M, cell_m)
    absorbing = 1j * np.maximum((heights_m - top_m) / (50 * WAVELENGTH_M), 0) ** 2
    wavenumbers = k * 340 / (340 + LOG_M_S * np.log1p(heights_m / 0.1)) + absorbing
    below = np.full(len(heights_m) - 1, (k * cell_m) ** -2, complex)
    above, diagonal = np.append(2 * below[0], below[1:]), (wavenumbers / k) ** 2 - 1 - 2 * below[0]
    diagonal[0] += 2j / (IMPEDANCE * k * cell_m)
    new, old = ((1 + sign * 1j * k * DISTANCE_M / steps) / 4 for sign in (-1, 1))
    factors = lapack.zgttrf(new * below, 1 + new * diagonal, new * above)[:5]
    field = math.sqrt(k) * np.exp(-((k * (heights_m - SOURCE_M)) ** 2) / 2) + 0j
    for _ in range(steps):
        field = old / new * field + (1 - old / new) * lapack.zgttrs(*factors, field)[0]
    return -10 * np.log10(np.interp(RECEIVERS_M, heights_m, abs(field) ** 2) * DISTANCE_M)
