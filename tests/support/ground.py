"""Two microphones over the ground, by a method that shares no code with the product.

The field is Di and Gilbert's line of complex images, which is exact where Weyl and Van der Pol approximate.
"""

import csv
from functools import cache

import numpy as np
from scipy import integrate

from propagation.ground.level_difference import BANDS_HZ

RATE_HZ = 16_000
NORDTEST_M = (0.5, 0.5, 0.2, 1.75)
_FREQUENCIES_HZ = np.geomspace(100, 4000, 240)


def delany_bazley(resistivity, frequencies_hz):
    """The impedance and the wavenumber, relative to those of air."""
    x = frequencies_hz / resistivity
    return 1 + 9.08 * x**-0.75 + 11.9j * x**-0.73, 1 + 10.8 * x**-0.70 + 10.3j * x**-0.59


@cache
def responses(resistivity, lengths_m=NORDTEST_M, temperature_c=15, thickness_m=None):
    """The complex pressures at the upper and the lower microphone, without the delay along the ground."""
    source_m, upper_m, lower_m, range_m = lengths_m
    k = 2 * np.pi * _FREQUENCIES_HZ[:, None] / (331.3 * np.sqrt(1 + temperature_c / 273.15))
    impedance, wavenumber = delany_bazley(resistivity, _FREQUENCIES_HZ[:, None])
    ground = k / impedance * (np.tanh(-1j * wavenumber * k * thickness_m) if thickness_m else 1)
    depths_m = np.linspace(0, 1, 401) ** 2 * (range_m + 20 / k)

    def wave(height_m):
        distance_m = np.sqrt(range_m**2 + height_m**2)
        return np.exp(1j * k * (distance_m - range_m)) / distance_m

    def pressure(height_m):
        images = wave(source_m + height_m + 1j * depths_m) * np.exp(-ground * depths_m)
        line = integrate.simpson(images, x=depths_m)[:, None]
        return (wave(source_m - height_m) + wave(source_m + height_m) - 2 * ground * line)[:, 0]

    return pressure(upper_m), pressure(lower_m)


def _at(frequencies_hz, response):
    return np.interp(frequencies_hz, _FREQUENCIES_HZ, response, left=0, right=0)


def exact_difference_db(*ground, **options):
    tones_hz = 10 ** (np.arange(23, 35)[:, None] / 10 + np.linspace(-0.0475, 0.0475, 20))
    upper, lower = (np.mean(abs(_at(tones_hz, each)) ** 2, axis=1) for each in responses(*ground, **options))
    return dict(zip(BANDS_HZ, 10 * np.log10(upper / lower), strict=True))


def recording(resistivity, lengths_m=NORDTEST_M, seconds=2, seed=0):
    """(frames, 2) with the upper microphone first. The noise is white, from a loudspeaker that is weak below 300 Hz."""
    frames = seconds * RATE_HZ
    frequencies_hz = np.fft.rfftfreq(frames, 1 / RATE_HZ)
    loudspeaker = frequencies_hz**2 / np.hypot(frequencies_hz**2, 300**2)
    noise = np.fft.rfft(np.random.default_rng(seed).normal(0, 0.05, frames)) * loudspeaker
    # The conjugate turns exp(−iωt) into numpy's convention.
    spectra = [noise * _at(frequencies_hz, each).conj() for each in responses(resistivity, lengths_m)]
    return np.fft.irfft(spectra, frames).T


def computed_rows(reference_data):
    """Each row of the reference table: the four lengths, the resistivity, and the differences by band."""
    with (reference_data / "ground" / "level_difference_computed.csv").open() as file:
        return [
            (
                tuple(float(row[f"{name}_m"]) for name in ("source", "upper", "lower", "range")),
                int(row["flow_resistivity_kpa_s_m2"]),
                {band_hz: float(row[f"db_{band_hz}hz"]) for band_hz in BANDS_HZ},
            )
            for row in csv.DictReader(file)
        ]
