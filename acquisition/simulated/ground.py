"""The reflection of the ground at a microphone near the loudspeaker.

The ground follows Miki (1990), and the loudspeaker radiates as a round piston. The analysis assumes neither.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special


@dataclass(frozen=True)
class NearGround:
    resistivity_kpa_s_m2: float
    source_height_m: float
    piston_radius_m: float

    def pressure_ratio(
        self, frequencies_hz: NDArray[np.float64], direct_m: float, height_m: float, temperature_c: float
    ) -> NDArray[np.complex128]:
        """The whole pressure divided by the direct one, under exp(−iωt)."""
        frequencies_hz = np.maximum(frequencies_hz, 1)
        wavenumbers = 2 * np.pi * frequencies_hz / (331.4 + 0.6 * temperature_c)
        reflected_m = math.sqrt(direct_m**2 + 4 * self.source_height_m * height_m)
        cosine = (self.source_height_m + height_m) / reflected_m
        admittance = 1 / (1 + (5.50 + 8.43j) * (frequencies_hz / self.resistivity_kpa_s_m2) ** -0.632)
        plane = (cosine - admittance) / (cosine + admittance)
        w = (1 + 1j) / 2 * np.sqrt(wavenumbers * reflected_m) * (cosine + admittance)
        spherical = plane + (1 - plane) * (1 + 1j * math.sqrt(math.pi) * w * special.wofz(w))
        off_axis = wavenumbers * self.piston_radius_m * cosine
        beam = 2 * special.j1(off_axis) / off_axis
        delay = np.exp(1j * wavenumbers * (reflected_m - direct_m))
        return np.asarray(1 + beam * spherical * direct_m / reflected_m * delay)
