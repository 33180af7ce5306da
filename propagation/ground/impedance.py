"""Locally reacting surfaces. Impedance is relative to that of air, under exp(−iωt).

Equation numbers are those of Defrance et al. (2007).
"""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

from propagation.weather.constants import HEAT_CAPACITY_RATIO

ImpedanceModel = Literal["delany-bazley", "miki", "hamet", "hybrid", "exponential-porosity", "attenborough", "rigid"]

_AIR_DENSITY_KG_M3 = 1.2
_SOUND_SPEED_M_S = 340.0
_PRANDTL = 0.71


@dataclass(frozen=True)
class Surface:
    """A ground surface. Each impedance model reads only its own parameters.

    With `thickness_m`, the surface is a layer on a hard backing.
    """

    flow_resistivity_kpa_s_m2: float
    model: ImpedanceModel = "delany-bazley"
    porosity: float = 1.0
    tortuosity: float = 1.0  # the structure constant q²
    porosity_decay_per_m: float = 0.0
    thickness_m: float | None = None
    ground_factor: float | None = None  # G of the standard methods

    def admittance(self, frequency_hz: float) -> complex:
        """1/Z, which is 0 for a rigid surface."""
        return 0j if self.model == "rigid" else 1 / self.impedance(frequency_hz)

    def impedance(self, frequency_hz: float) -> complex:
        root = math.sqrt(1000 * self.flow_resistivity_kpa_s_m2 / frequency_hz)
        if self.model == "rigid":
            return complex(math.inf)
        if self.model == "attenborough":
            return 0.218 * (1 + 1j) * root
        if self.model == "exponential-porosity":  # Eq. A5
            return 0.484 * (1 + 1j) * root + 30j * self.porosity_decay_per_m / frequency_hz
        material = _MATERIALS[self.model](self, frequency_hz)
        if self.thickness_m is None:
            return material[0]
        # At low frequencies the empirical fits give a thin layer too little resistance, or even a negative one.
        # A surface wave would then never decay, so the resistance is at least half that of the physical model.
        layer = _layer(material, self.thickness_m, frequency_hz)
        physical = _layer(_hamet(self, frequency_hz), self.thickness_m, frequency_hz)
        return complex(max(layer.real, physical.real / 2), layer.imag)


def _layer(material: tuple[complex, complex], thickness_m: float, frequency_hz: float) -> complex:
    """The impedance of a layer on a hard backing (Eq. 22)."""
    impedance, wavenumber = material
    return impedance / cmath.tanh(-2j * math.pi * wavenumber * frequency_hz / _SOUND_SPEED_M_S * thickness_m)


def _delany_bazley(surface: Surface, frequency_hz: float) -> tuple[complex, complex]:
    """The characteristic impedance and the wavenumber, both relative to those of air."""
    x = frequency_hz / surface.flow_resistivity_kpa_s_m2
    return 1 + 9.08 * x**-0.75 + 11.9j * x**-0.73, 1 + 10.8 * x**-0.70 + 10.3j * x**-0.59


def _miki(surface: Surface, frequency_hz: float) -> tuple[complex, complex]:
    x = frequency_hz / surface.flow_resistivity_kpa_s_m2
    return 1 + (5.50 + 8.43j) * x**-0.632, 1 + (7.81 + 11.41j) * x**-0.618


def _hamet(surface: Surface, frequency_hz: float) -> tuple[complex, complex]:
    """Eqs. A3 and A4."""
    drag = 1000 * surface.flow_resistivity_kpa_s_m2 / (2 * math.pi * _AIR_DENSITY_KG_M3 * frequency_hz)
    viscous = cmath.sqrt(surface.tortuosity + 1j * surface.porosity * drag)
    thermal = cmath.sqrt(HEAT_CAPACITY_RATIO - (HEAT_CAPACITY_RATIO - 1) / (1 + 1j * drag / _PRANDTL))
    return viscous / thermal / surface.porosity, viscous * thermal


def _hybrid(surface: Surface, frequency_hz: float) -> tuple[complex, complex]:
    """Eq. A6: Hamet's model below a transition frequency, Delany–Bazley above twice that, and a blend between."""
    lower_hz = 12 * surface.flow_resistivity_kpa_s_m2 / _AIR_DENSITY_KG_M3
    share = min(1.0, max(0.0, frequency_hz / lower_hz - 1))
    low, high = _hamet(surface, frequency_hz), _delany_bazley(surface, frequency_hz)
    return low[0] + share * (high[0] - low[0]), low[1] + share * (high[1] - low[1])


_MATERIALS = {"delany-bazley": _delany_bazley, "miki": _miki, "hamet": _hamet, "hybrid": _hybrid}
