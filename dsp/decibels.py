"""Conversions between decibels and linear quantities."""

import math

DB_PER_RELATIVE_CHANGE = 10 / math.log(10)  # of a power, for small changes
MEAN_PER_MEDIAN = 1 / math.log(2)  # for the power of Gaussian noise
THIRD_OCTAVE_EDGE = 10 ** (1 / 20)  # a band's upper edge, divided by its centre


def amplitude_ratio(gain_db: float) -> float:
    return math.pow(10, gain_db / 20)


def power_db(mean_square: float) -> float | None:
    """10 lg of a mean square; None where there is no level, as in digital silence."""
    return 10 * math.log10(mean_square) if 0 < mean_square < math.inf else None


def mean_square(level_db: float | None) -> float:
    """The inverse of `power_db`."""
    return 0.0 if level_db is None else math.pow(10, level_db / 10)
