"""The reflection of a spherical wave from a flat, uniform, locally reacting surface."""

import cmath
import math

from scipy.special import wofz


def spherical_reflection(admittance: complex, wavenumber_per_m: float, length_m: float, sin_grazing: float) -> complex:
    """The reflection coefficient Q of Weyl and Van der Pol, for a reflected ray of length `length_m`.

    It is valid from a distance of a few wavelengths.
    """
    if admittance == 0:
        return 1 + 0j
    plane = (sin_grazing - admittance) / (sin_grazing + admittance)
    distance = cmath.sqrt(0.5j * wavenumber_per_m * length_m) * (sin_grazing + admittance)
    boundary_loss = 1 + 1j * math.sqrt(math.pi) * distance * complex(wofz(distance))
    return plane + (1 - plane) * boundary_loss
