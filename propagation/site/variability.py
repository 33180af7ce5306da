"""Variability, the real spread of levels that no amount of data shrinks, after Alberola (2005)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from propagation.site.completion import complete
from propagation.site.inputs import Floats, Shots

_COVERAGE_FACTOR = 1.96
_FEWEST_HOURS = 6
_FEWEST_MINUTES_AN_HOUR = 30
SWINGING_RATIO = 2.5
SWINGING_DB = 3.0
STUCK_DB = 0.05


@dataclass(frozen=True)
class Budget:
    """Standard deviations from shot to shot. `total_db` is the quadrature sum of the three before it.

    `observed_db` is that of the received level itself, and differs where the parts are correlated. Neither of the two
    includes `uncertainty_db`, the uncertainty of the measurement. `refraction_db` also includes the effects of ground
    and turbulence.
    """

    source_db: float | None = None
    air_db: float | None = None
    refraction_db: float | None = None
    total_db: float | None = None
    observed_db: float | None = None
    uncertainty_db: float | None = None


def budget(shots: Shots, power_db: Floats, air_db: Floats, uncertainty_db: Floats) -> Budget:
    """Split the variability from shot to shot into its causes.

    `power_db` is the source's sound power minus its power step. `uncertainty_db` is half a 95 % interval. An unknown
    value is NaN.
    """
    (source_db, drift_db), (absorption_db, absorbed_db) = _spread(power_db), _spread(air_db)
    completed = complete(shots, [absorbed_db])
    if completed is None:
        return Budget(source_db, absorption_db)
    stated_db = uncertainty_db[np.isfinite(uncertainty_db)]
    noise_db = math.sqrt(np.mean(stated_db**2)) / _COVERAGE_FACTOR if len(stated_db) else None
    refraction_db, observed_db = (
        math.sqrt(max(completed.moments(known_db)[1] ** 2 - (noise_db or 0) ** 2, 0))
        for known_db in (absorbed_db, drift_db)
    )
    total_db = math.hypot(source_db or 0, absorption_db or 0, refraction_db)
    return Budget(source_db, absorption_db, refraction_db, total_db, observed_db, noise_db)


def _spread(values: Floats) -> tuple[float | None, Floats]:
    """The standard deviation, and each value's distance from the mean, which is 0 where it is unknown."""
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return None, np.zeros(len(values))
    return float(known.std()), np.nan_to_num(values - known.mean())


@dataclass(frozen=True)
class Screening:
    """`minute_db` and `hour_db` are the standard deviations of the LAeq of minutes and of hours."""

    minutes: int
    laeq_db: float
    minute_db: float
    hour_db: float
    ratio: float | None
    verdict: Literal["normal", "swinging", "stuck"]


def screen(time_s: Floats, minutes_db: Floats) -> Screening | None:
    """Check one daytime's one-minute levels for a meter that is stuck or swings. None with too few hours.

    A meter that swings from minute to minute can look normal in its hourly levels.
    """
    _, hours, counts = np.unique(time_s // 3600, return_inverse=True, return_counts=True)
    whole = counts >= _FEWEST_MINUTES_AN_HOUR
    if whole.sum() < _FEWEST_HOURS:
        return None
    hours_db = 10 * np.log10(np.bincount(hours, 10 ** (minutes_db / 10)) / counts)[whole]
    minutes_db = minutes_db[whole[hours]]
    minute_db, hour_db = float(minutes_db.std(ddof=1)), float(hours_db.std(ddof=1))
    swinging = minute_db > max(SWINGING_DB, SWINGING_RATIO * hour_db)
    return Screening(
        len(minutes_db),
        10 * math.log10(np.mean(10 ** (minutes_db / 10))),
        minute_db,
        hour_db,
        minute_db / hour_db if hour_db > 1e-6 else None,
        "stuck" if minute_db < STUCK_DB else "swinging" if swinging else "normal",
    )


def spread_against_level(levels_db: Floats, spreads_db: Floats) -> tuple[float, float] | None:
    """Fit a line to spread against level, and return its slope and its value at 0 dB.

    None unless there are at least five points and their levels span at least 3 dB.
    """
    if len(levels_db) < 5 or np.ptp(levels_db) < 3:
        return None
    slope, intercept_db = np.polyfit(levels_db, spreads_db, 1)
    return float(slope), float(intercept_db)
