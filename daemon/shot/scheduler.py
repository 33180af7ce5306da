"""Starts a shot in each slot, and ends it at once when anything is wrong. A missed slot is never made up."""

import logging
import math
from collections.abc import Sequence

from acquisition.audio.card import AudioBlock
from acquisition.clock import Clock
from acquisition.errors import AcquisitionError
from daemon.records import Transmission
from daemon.services.alerts import Alerts
from daemon.shot.interlock import Interlock
from daemon.shot.sequence import Rig, Shot, ShotAbortedError
from daemon.store.formats import iso_time

logger = logging.getLogger(__name__)

_AUDIO_OVERDUE_S = 10.0


class Scheduler:
    def __init__(self, rig: Rig, clock: Clock, alerts: Alerts, interlock: Interlock) -> None:
        self._rig, self._clock, self._alerts, self._interlock = rig, clock, alerts, interlock
        self._timeline = rig.config.timeline
        self._interval_s = rig.config.shot.interval_s
        self._shot: Shot | None = None
        self.next_slot_s = self._slot_after(clock.now_s() + self._timeline.ARMING_S)

    @property
    def busy(self) -> bool:
        return self._shot is not None

    @property
    def slot_under_way_s(self) -> float | None:
        return self._shot.slot_s if self._shot else None

    def step(self, blocks: Sequence[AudioBlock]) -> None:
        now_s = self._clock.now_s()
        if self.next_slot_s > now_s + self._interval_s + self._timeline.ARMING_S:
            self.next_slot_s = self._slot_after(now_s)  # The clock was stepped back.
        reason = self._interlock.reason_for_silence(self.slot_under_way_s or self.next_slot_s)
        if self._shot is None and now_s >= self.next_slot_s - self._timeline.ARMING_S:
            self._begin(now_s, reason)
        if self._shot is None:
            return
        if reason:
            self.abort(reason)
        elif now_s > self._shot.slot_s + self._timeline.end_s + _AUDIO_OVERDUE_S and not blocks:
            self._fail(self._shot, "its audio did not arrive")
        else:
            self._advance(self._shot, blocks)

    def abort(self, reason: str) -> None:
        self._rig.card.silence()
        if self._rig.switch:
            self._rig.switch.set(False)
        if self._shot:
            self._record(self._shot.aborted(reason))
            self._shot = None

    def _begin(self, now_s: float, reason: str | None) -> None:
        slot_s = self.next_slot_s
        self.next_slot_s = self._slot_after(max(now_s, slot_s))
        if not (self._rig.config.source or self._rig.config.charge_injection):
            return
        if self._rig.store.at(Transmission, slot_s):
            return  # This slot came before the clock was stepped back.
        self._interlock.note_slot(slot_s)
        if reason or now_s > slot_s:
            self._record(Transmission(time_s=slot_s, status="skipped", reason=reason or "the slot was missed"))
        else:
            self._shot = Shot(self._rig, slot_s)

    def _advance(self, shot: Shot, blocks: Sequence[AudioBlock]) -> None:
        try:
            if shot.advance(blocks):
                logger.info("slot %s is complete", iso_time(shot.slot_s))
                self._shot = None
                self._alerts.clear("shot", "station")
        except (ShotAbortedError, AcquisitionError) as error:
            self._fail(shot, str(error))
        except Exception as error:
            # A defect in the analysis must not take the levels and the weather with it.
            logger.exception("the shot failed")
            self._fail(shot, f"internal error: {error!r}")

    def _fail(self, shot: Shot, reason: str) -> None:
        self.abort(reason)
        self._alerts.set("shot", "station", f"The shot of {iso_time(shot.slot_s)} was given up: {reason}.")

    def _record(self, transmission: Transmission) -> None:
        logger.info("slot %s was %s: %s", iso_time(transmission.time_s), transmission.status, transmission.reason)
        if self._rig.config.source:
            self._rig.store.add(transmission)

    def _slot_after(self, time_s: float) -> float:
        return (math.floor(time_s / self._interval_s) + 1) * self._interval_s
