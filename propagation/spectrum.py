"""What a model is asked for: pure tones, or bands of noise."""

import math
from dataclasses import dataclass
from typing import Literal

from propagation.air import Air

Width = Literal["tone", "third-octave", "octave"]

OCTAVES_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000)  # those of the standard methods
THIRD_OCTAVES_HZ = (
    25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800,
    1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000,
)  # fmt: skip

_THIRDS = {"tone": 0, "third-octave": 1, "octave": 3}
_LONGEST_FITTED_DB = 100


@dataclass(frozen=True)
class Spectrum:
    """A band is named by its nominal centre, and holds pink noise."""

    frequencies_hz: tuple[float, ...]
    width: Width = "tone"

    def centre_hz(self, frequency_hz: float) -> float:
        """The tone itself, or the band's exact base-ten centre."""
        return frequency_hz if self.width == "tone" else 10 ** (round(10 * math.log10(frequency_hz)) / 10)

    def edges_hz(self, frequency_hz: float) -> tuple[float, float]:
        ratio = 10 ** (_THIRDS[self.width] / 20)
        return self.centre_hz(frequency_hz) / ratio, self.centre_hz(frequency_hz) * ratio

    def samples_hz(self, frequency_hz: float, per_third: int = 4) -> tuple[float, ...]:
        """The tones whose mean energy stands for the band."""
        count = max(1, per_third * _THIRDS[self.width])
        steps = (index - (count - 1) / 2 for index in range(count))
        return tuple(self.centre_hz(frequency_hz) * 10 ** (step / (10 * per_third)) for step in steps)

    def air_db(self, air: Air, frequency_hz: float, distance_m: float) -> float:
        """The air absorption over a distance.

        A band loses less than a tone at its centre, because air absorbs its lower frequencies less (Defrance et al.,
        2007, Eq. 21).
        """
        if self.width == "tone":
            return air.absorption_db_per_m(frequency_hz) * distance_m
        centres_db = [air.absorption_db_per_m(each) * distance_m for each in self.samples_hz(frequency_hz, 1)]
        # Far beyond its range the fitted formula starts to fall, so its ratio is held constant there.
        return mean_loss_db([db * (1.0053255 - 0.00122622 * min(db, _LONGEST_FITTED_DB)) ** 1.6 for db in centres_db])


def octave_caveats(frequency_hz: float) -> tuple[str, ...]:
    return () if 44.7 <= frequency_hz <= 11_220 else ("outside the 63 Hz to 8 kHz octaves",)


def mean_loss_db(losses_db: list[float], weights: list[float] | None = None) -> float:
    """The loss of the mean energy."""
    weights = weights or [1.0] * len(losses_db)
    weighted = [(loss_db, weight) for loss_db, weight in zip(losses_db, weights, strict=True) if weight]
    least_db = min(loss_db for loss_db, _ in weighted)
    energy = sum(weight * 10 ** ((least_db - loss_db) / 10) for loss_db, weight in weighted)
    return least_db - 10 * math.log10(energy / sum(weights))
