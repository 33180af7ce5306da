"""The frequency response of a microphone and its windscreen, as the correction in dB to add to measured levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Correction:
    """Points of (Hz, dB), joined by straight lines on a logarithmic axis and constant beyond the ends."""

    points: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        frequencies_hz = [frequency_hz for frequency_hz, _ in self.points]
        if len(set(frequencies_hz)) < len(frequencies_hz) or not all(
            hz > 0 and abs(db) <= 30 for hz, db in self.points
        ):
            raise ValueError("expected each frequency once and above 0, and corrections within ±30 dB")

    def at_db(self, frequencies_hz: Sequence[float]) -> NDArray[np.float64]:
        if not self.points:
            return np.zeros(len(frequencies_hz))
        known_hz, known_db = zip(*sorted(self.points), strict=True)
        return np.asarray(np.interp(np.log(frequencies_hz), np.log(known_hz), known_db))
