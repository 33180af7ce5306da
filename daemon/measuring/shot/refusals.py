"""Remembers each tone at which the source failed its check, so that no edit of the monitor can hide the failure.

A refusal ends when the monitor passes that tone. Without a monitor, only new sound powers that account for it end it.
"""

from collections.abc import Sequence

from pydantic import BaseModel

from daemon.measuring.shot.power_claim import MARGIN_DB, Anchor, PowerClaim, left_after_edits_db, unproven_edit_db
from daemon.records import CheckName
from daemon.storage.store.saved_state import SavedState
from daemon.storage.store.store import Store


class _Refusal(BaseModel):
    check: CheckName
    frequency_hz: float
    anchor: Anchor  # Its difference is the smallest one that the response allows.


class _Memory(BaseModel):
    refusals: list[_Refusal] = []


class Refusals:
    def __init__(self, store: Store, claim: PowerClaim, tones_hz: Sequence[float]) -> None:
        self._claim, self._tones_hz, self._state = claim, tones_hz, SavedState(store, "source_refusals", _Memory)

    def note(self, check: CheckName, frequency_hz: float, difference_db: float | None) -> None:
        """Note the monitor's verdict on a tone. None means that it passed."""
        before, ended = self._state.value.refusals, self._concerning(check, frequency_hz)
        refusals = [each for each in before if each not in ended]
        if difference_db is not None:
            anchor = self._claim.as_configured(frequency_hz)
            anchor.difference_db = difference_db
            # Many small edits must add up, so the sensitivity of the first refusal is kept.
            anchor.full_scale_db = (anchor.full_scale_db or 0) - self._edit_db(check, frequency_hz)
            refusals.append(_Refusal(check=check, frequency_hz=frequency_hz, anchor=anchor))
        if refusals != before:
            self._state.value.refusals = refusals
            self._state.note_change()
        self._state.save()

    def unproven_edit_db(self, check: CheckName, frequency_hz: float) -> float | None:
        """An edit of the monitor's sensitivity since this tone failed, if nothing shows that the edit is right."""
        edit_db = self._edit_db(check, frequency_hz)
        return edit_db if abs(edit_db) > MARGIN_DB else None

    def left_without_monitor_db(self, frequency_hz: float) -> float | None:
        """The part of a refused difference that the sound powers do not account for. The test tone counts for all."""
        test_tones = [each for each in self._state.value.refusals if each.check == "source"]
        for each in (*self._concerning("source_tone", frequency_hz), *test_tones):
            left_db = left_after_edits_db(each.anchor, self._claim.as_configured(each.frequency_hz))
            if abs(left_db) > MARGIN_DB:
                return left_db
        return None

    def _concerning(self, check: CheckName, frequency_hz: float) -> list[_Refusal]:
        """A tone that is no longer in the config hands its refusal to the nearest one that is."""
        return [
            each
            for each in self._state.value.refusals
            if each.check == check and (check == "source" or self._nearest_hz(each.frequency_hz) == frequency_hz)
        ]

    def _nearest_hz(self, frequency_hz: float) -> float:
        return min(self._tones_hz, key=lambda each: max(each / frequency_hz, frequency_hz / each))

    def _edit_db(self, check: CheckName, frequency_hz: float) -> float:
        """It is 0 for a calibrated or another microphone, and for a return to a sensitivity that was accepted."""
        for refusal in self._concerning(check, frequency_hz):
            now, accepted = self._claim.as_configured(refusal.frequency_hz), self._claim.accepted(check, frequency_hz)
            is_other = len({refusal.anchor.serial_number, now.serial_number} - {None}) > 1
            is_undone = accepted is not None and accepted.full_scale_db == now.full_scale_db
            return 0.0 if now.is_calibrated or is_other or is_undone else unproven_edit_db(refusal.anchor, now)
        return 0.0
