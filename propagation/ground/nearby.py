"""What the ground's reflection adds at a microphone a few metres from a loudspeaker. The ground is taken as level.

A gain is the level with the reflection, minus the level in free field.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from propagation.air import ZERO_CELSIUS_K, sound_speed_m_s
from propagation.ground.impedance import Surface
from propagation.ground.reflection import spherical_reflection

Floats = NDArray[np.float64]

_DRAWS = 400
_RESISTIVITIES_KPA_S_M2 = (10, 30, 80, 200, 500, 2000, 20_000)  # from snow to asphalt
_DELAY_DEVIATION = 0.05  # from errors of the heights, and from the temperature
_DECAY_FROM_HZ = (200, 4000)  # above which the loudspeaker sends less sound to the ground than straight ahead
_USUAL_CHANGE = 0.04  # of the reflection coefficient, as the soil dries and the grass grows


def gains_db(reflected: NDArray[np.complex128]) -> Floats:
    """`reflected` is the reflected pressure divided by the direct pressure."""
    return 20 * np.log10(np.abs(1 + reflected))


@dataclass(frozen=True)
class Placement:
    """`distance_m` is horizontal, and the heights are above the ground."""

    distance_m: float
    source_height_m: float
    microphone_height_m: float

    @property
    def direct_m(self) -> float:
        return math.hypot(self.distance_m, self.source_height_m - self.microphone_height_m)

    @property
    def reflected_m(self) -> float:
        return math.hypot(self.distance_m, self.source_height_m + self.microphone_height_m)

    def delay_s(self, temperature_c: float) -> float:
        """How much later the reflection arrives than the direct sound."""
        return (self.reflected_m - self.direct_m) / sound_speed_m_s(temperature_c)

    def factors(self, surface: Surface, frequencies_hz: Sequence[float]) -> NDArray[np.complex128]:
        """The reflection of a point source relative to its direct sound, without the phase of the delay."""
        sin_grazing = (self.source_height_m + self.microphone_height_m) / self.reflected_m
        per_hz = 2 * math.pi / sound_speed_m_s(15)
        coefficients = [
            spherical_reflection(surface.admittance(each_hz), per_hz * each_hz, self.reflected_m, sin_grazing)
            for each_hz in frequencies_hz
        ]
        return np.asarray(self.direct_m / self.reflected_m * np.array(coefficients))


@lru_cache(maxsize=16)
def possible_gains_db(placement: Placement, frequencies_hz: tuple[float, ...]) -> Floats:
    """Gains with shape (case, frequency), for many grounds, loudspeakers and small errors of the placement."""
    random, at_hz = np.random.default_rng(0), np.array(frequencies_hz)
    grounds = np.array([placement.factors(Surface(each), frequencies_hz) for each in _RESISTIVITIES_KPA_S_M2])
    delays_s = placement.delay_s(15) * random.normal(1, _DELAY_DEVIATION, (_DRAWS, 1))
    decay_from_hz = random.choice(np.geomspace(*_DECAY_FROM_HZ), (_DRAWS, 1))
    factors = grounds[np.arange(_DRAWS) % len(grounds)] / np.hypot(1, at_hz / decay_from_hz)
    return gains_db(factors * np.exp(2j * np.pi * at_hz * delays_s))


@dataclass(frozen=True)
class Reflection:
    """A measured reflection. `factors` are those of `Placement.factors`, with the loudspeaker's directivity."""

    frequencies_hz: tuple[float, ...]
    factors: tuple[complex, ...]
    delay_s: float
    temperature_c: float

    def gain_db(self, frequency_hz: float, temperature_c: float) -> float:
        return float(gains_db(self._reflected(frequency_hz, np.array(temperature_c))))

    def wander_db(self, frequency_hz: float, temperature_c: float, temperature_doubt_k: float) -> float:
        """How far the gain may be from `gain_db` on another day. It is large where the two sounds nearly cancel."""
        temperatures_c = temperature_c + temperature_doubt_k * np.linspace(-1, 1, 9)
        changes = 1 + _USUAL_CHANGE * np.array([[1], [-1], [1j], [-1j]])
        others_db = gains_db(changes * self._reflected(frequency_hz, temperatures_c))
        return float(np.abs(others_db - self.gain_db(frequency_hz, temperature_c)).max())

    def _reflected(self, frequency_hz: float, temperatures_c: Floats) -> NDArray[np.complex128]:
        factor = np.interp(frequency_hz, self.frequencies_hz, self.factors)
        slowing = np.sqrt((self.temperature_c + ZERO_CELSIUS_K) / (temperatures_c + ZERO_CELSIUS_K))
        return np.asarray(factor * np.exp(2j * np.pi * frequency_hz * self.delay_s * slowing))
