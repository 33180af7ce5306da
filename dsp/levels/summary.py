"""Levels over a long time from those of short intervals, in memory that does not grow with the time."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from dsp.decibels import mean_square, power_db
from dsp.levels.meter import BROADBAND, Levels

PERCENTS = (1, 5, 10, 50, 90, 95, 99)
_EQUIVALENT_LEVELS = ("laeq_db", "lceq_db", "lzeq_db")
_CLASSES_PER_DB = 10
_SILENT_CLASS = -(10**6)
_PENALTIES_DB = (0, 5, 10)


class Summary:
    """Accumulates the levels of one channel over many intervals. `duration_s` counts the valid intervals only."""

    def __init__(self) -> None:
        self.duration_s = 0.0
        self._exposures: dict[str, float] = {}  # mean square × time
        self._band_exposures: list[float] = []
        self._extremes_db: dict[str, float | None] = {}
        self._laf_classes: Counter[int] = Counter()

    def add(self, levels: Levels) -> None:
        if not levels.valid:
            return
        duration_s, broadband = levels.duration_s, levels.broadband_db
        self._accumulate(
            duration_s,
            {name: mean_square(broadband[name]) * duration_s for name in _EQUIVALENT_LEVELS},
            [mean_square(level_db) * duration_s for level_db in levels.band_leq_db],
            {name: level_db for name, level_db in broadband.items() if name not in _EQUIVALENT_LEVELS},
        )
        self._laf_classes.update(_SILENT_CLASS if db is None else round(db * _CLASSES_PER_DB) for db in levels.laf_db)

    def merge(self, other: "Summary") -> None:
        self._accumulate(other.duration_s, other._exposures, other._band_exposures, other._extremes_db)
        self._laf_classes += other._laf_classes

    @property
    def band_leq_db(self) -> list[float | None]:
        return [power_db(exposure / self.duration_s) for exposure in self._band_exposures]

    @property
    def broadband_db(self) -> dict[str, float | None]:
        """The meter's quantities, the exposure levels (lae_db, ...) and the statistics of LAF (la90_db, ...)."""
        levels_db = dict.fromkeys(BROADBAND) | self._extremes_db
        for name in _EQUIVALENT_LEVELS:
            exposure = self._exposures.get(name, 0)
            levels_db[name] = power_db(exposure / self.duration_s) if exposure else None
            levels_db[name.replace("eq", "e")] = power_db(exposure)
        return levels_db | self._statistics_db()

    def _accumulate(
        self,
        duration_s: float,
        exposures: Mapping[str, float],
        band_exposures: Sequence[float],
        extremes_db: Mapping[str, float | None],
    ) -> None:
        self.duration_s += duration_s
        for name, exposure in exposures.items():
            self._exposures[name] = self._exposures.get(name, 0.0) + exposure
        # After a change of sample rate only the bands that both parts have cover the whole time, so only they are kept.
        pairs = zip(self._band_exposures or [0.0] * len(band_exposures), band_exposures, strict=False)
        self._band_exposures = [old + new for old, new in pairs] or self._band_exposures
        for name, new_db in extremes_db.items():
            old_db = self._extremes_db.get(name)
            if old_db is None or (new_db is not None and (new_db < old_db) == name.endswith("min_db")):
                self._extremes_db[name] = new_db

    def _statistics_db(self) -> dict[str, float | None]:
        names = [*(f"la{percent}_db" for percent in PERCENTS), "laf_deviation_db"]
        if not self._laf_classes:
            return dict.fromkeys(names)
        classes, counts = np.array(sorted(self._laf_classes.items(), reverse=True)).T
        exceeded = classes[np.searchsorted(100 * np.cumsum(counts), np.array(PERCENTS) * counts.sum())].tolist()
        levels_db = [None if each == _SILENT_CLASS else each / _CLASSES_PER_DB for each in exceeded]
        variance = np.average((classes - np.average(classes, weights=counts)) ** 2, weights=counts)
        deviation_db = None if classes[-1] == _SILENT_CLASS else math.sqrt(variance) / _CLASSES_PER_DB
        return dict(zip(names, [*levels_db, deviation_db], strict=True))


def lden_db(levels_db: Sequence[float | None], hours: Sequence[float]) -> float | None:
    """Lden, from the levels and the hours of day, evening and night (Directive 2002/49/EC, Annex I)."""
    if None in levels_db:
        return None
    parts = zip(levels_db, _PENALTIES_DB, hours, strict=True)
    return power_db(
        sum(mean_square(db) * mean_square(penalty_db) * share for db, penalty_db, share in parts) / sum(hours)
    )
