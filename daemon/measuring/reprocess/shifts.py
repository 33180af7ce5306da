"""By how much a corrected calibration changes what a microphone read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from daemon.config.snapshot import Tables
from daemon.measuring.noise.intervals import in_tenths
from daemon.measuring.reprocess.corrections import Corrections
from daemon.records import Level, Rollup
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import Span
from dsp.correction import Correction
from dsp.decibels import mean_square
from dsp.levels.bands import NOMINAL_BANDS_HZ, centre_hz
from dsp.levels.design import design

L = TypeVar("L", Level, Rollup)

_CENTRES_HZ = [centre_hz(each) for each in NOMINAL_BANDS_HZ]
_WEIGHTINGS = "acz"  # in the order of the meter's weights


@dataclass(frozen=True)
class Shift:
    """What to add to the level of each third octave."""

    bands_db: tuple[float, ...] = (0.0,) * len(_CENTRES_HZ)
    sample_rate_hz: float | None = None  # It is needed only if the bands differ.

    @cached_property
    def is_flat(self) -> bool:
        return len(set(self.bands_db)) == 1

    def at_db(self, nominal_hz: float) -> float:
        return self.bands_db[NOMINAL_BANDS_HZ.index(nominal_hz)]

    def applied_to(self, record: L) -> L:
        """As in the meter, each broadband level changes by as much as the weighted sum of the bands does."""
        if self == NO_SHIFT:
            return record
        by_db = dict(zip(_WEIGHTINGS, self._weighted_db(record.band_leq_db), strict=True))
        values: dict[str, object] = {
            name: level_db + by_db[name[1]]
            for name in _broadband_names(type(record))
            if (level_db := getattr(record, name)) is not None
        }
        values["band_leq_db"] = _added(record.band_leq_db, self.bands_db)
        if isinstance(record, Level):
            values["laf_history_db"] = _added(record.laf_history_db, [by_db["a"]] * len(record.laf_history_db))
        return record.model_copy(update=values)

    def _weighted_db(self, bands_db: Sequence[float | None]) -> list[float]:
        squares = [] if self.is_flat else [mean_square(each) for each in bands_db]
        if not any(squares):
            return [self.at_db(1000)] * len(_WEIGHTINGS)
        assert self.sample_rate_hz
        weights = design(self.sample_rate_hz).weights[:, : len(squares)]
        count = weights.shape[1]
        before = weights * squares[:count]
        return list((10 * np.log10(before @ self._gains[:count] / before.sum(axis=1))).tolist())

    @cached_property
    def _gains(self) -> NDArray[np.float64]:
        return np.asarray(10 ** (np.array(self.bands_db) / 10))


NO_SHIFT = Shift()


class Shifts:
    """The differences between the calibrations of two histories. None stands for a calibration that is not known."""

    def __init__(self, live: SetupHistory, new: SetupHistory, span: Span, corrections: Corrections) -> None:
        self._live, self._new, self._span = live, new, span
        self._corrected = {each.name for each in corrections.microphones}
        self._found: dict[tuple[str, float], Shift] = {}

    def at(self, channel: str, time_s: float) -> Shift | None:
        old, new = self._live.at(time_s), self._new.at(time_s)
        if old.tables is None or channel not in old.microphones or channel not in new.microphones:
            return None if channel in self._corrected and self._span.start_s <= time_s < self._span.end_s else NO_SHIFT
        if (key := (channel, new.time_s)) not in self._found:
            change_db = _scale_db(new.microphones[channel]) - _scale_db(old.microphones[channel])
            bands_db = tuple(change_db.round(9).tolist())
            rate_hz = old.tables["audio"]["sample_rate_hz"] if len(set(bands_db)) > 1 else None
            self._found[key] = Shift(bands_db, rate_hz)
        return self._found[key]

    def during(self, channel: str, span: Span) -> set[Shift | None]:
        return {self.at(channel, part.start_s) for part, _ in self._new.within(span)}


def _scale_db(microphone: Tables) -> NDArray[np.float64]:
    response = Correction(tuple(map(tuple, microphone.get("correction", []))))
    return float(microphone["full_scale_db"]) + response.at_db(_CENTRES_HZ)


def _added(levels_db: Sequence[float | None], by_db: Sequence[float]) -> tuple[float | None, ...]:
    return in_tenths([None if each is None else each + by for each, by in zip(levels_db, by_db, strict=False)])


@cache
def _broadband_names(record_type: type[Level | Rollup]) -> list[str]:
    """The second letter of each name is its weighting."""
    names = (name for name in record_type.model_fields if name.startswith("l") and name.endswith("_db"))
    return [name for name in names if name not in ("laf_history_db", "laf_deviation_db")]
