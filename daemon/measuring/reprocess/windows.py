"""Copies the results of passive mode into the new store, with the corrected calibration. Their statuses stay."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from daemon.measuring.reprocess.live_records import predictions_beside
from daemon.measuring.reprocess.noise import Count, Verdict
from daemon.measuring.reprocess.shifts import NO_SHIFT, Shift, Shifts
from daemon.records import Excess, Loss, Record, ShotWeather
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.store import Store
from dsp.levels.weighting import a_weighting_db


def correct_windows(live: ColumnStore, new: Store, span: Span, shifts: Shifts, count: Count) -> Iterator[None]:
    """Yield after each window, which is one transaction. Windows that the new store holds are skipped."""
    for (time_s, station), entries in groupby(
        live.entries(Loss, span), lambda each: (each.record.time_s, each.station)
    ):
        if new.at(Loss, time_s):
            continue
        results: list[Record] = []
        every_band = live.at(Excess, time_s)
        for loss in (entry.record for entry in entries):
            far, near = shifts.at(loss.channel, time_s), shifts.at(loss.reference, time_s)
            if far and near:
                bands = [each for each in every_band if each.channel == loss.channel]
                results += [_loss(loss, bands, far, near), *(_band(each, far, near) for each in bands)]
            count(Loss.kind, _verdict(far, near))
        if results:
            new.add(*results, *live.at(ShotWeather, time_s), *predictions_beside(live, results, corrected=True))
            new.commit(station)
        yield


def _verdict(far: Shift | None, near: Shift | None) -> Verdict:
    if far is None or near is None:
        return "unknown"
    return "unchanged" if far == near == NO_SHIFT else "corrected" if far.is_flat and near.is_flat else "approximate"


def _band(band: Excess, far: Shift, near: Shift) -> Excess:
    far_db, near_db = far.at_db(band.frequency_hz), near.at_db(band.frequency_hz)
    values = {
        "excess_db": _sum(band.excess_db, near_db - far_db),
        "level_db": _sum(band.level_db, far_db),
        "reference_level_db": _sum(band.reference_level_db, near_db),
    }
    return band.model_copy(update=values)


def _loss(loss: Loss, bands: Sequence[Excess], far: Shift, near: Shift) -> Loss:
    # The spreading is the same in all bands, so it does not matter for the shape of the far spectrum.
    known = [
        (each.frequency_hz, each.reference_level_db, each.reference_level_db - each.excess_db)
        for each in bands
        if each.reference_level_db is not None and each.excess_db is not None
    ]
    near_db = _a_weighted_db(near, {frequency_hz: level_db for frequency_hz, level_db, _ in known})
    far_db = _a_weighted_db(far, {frequency_hz: level_db for frequency_hz, _, level_db in known})
    values = {
        "loss_db": _sum(loss.loss_db, near_db, far_db and -far_db),
        "laeq_db": _sum(loss.laeq_db, far_db),
        "reference_laeq_db": _sum(loss.reference_laeq_db, near_db),
    }
    return loss.model_copy(update=values)


def _a_weighted_db(shift: Shift, spectrum_db: dict[float, float]) -> float | None:
    """The change of the A-weighted level. None if it depends on the spectrum, and that is not known."""
    if shift.is_flat:
        return shift.bands_db[0]
    if not spectrum_db:
        return None
    squares = 10 ** ((np.array(list(spectrum_db.values())) + a_weighting_db(list(spectrum_db))) / 10)
    gains = [10 ** (shift.at_db(each) / 10) for each in spectrum_db]
    return float(10 * np.log10(np.average(gains, weights=squares)))


def _sum(*terms_db: float | None) -> float | None:
    return None if None in terms_db else sum(filter(None, terms_db), 0.0)
