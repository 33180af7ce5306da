"""Starts a shot in each slot, and aborts it at once when anything is wrong. A missed slot is never repeated."""

import logging
import math
from collections.abc import Sequence

from acquisition.audio.card import AudioBlock
from acquisition.clock import Clock, uptime
from acquisition.errors import AcquisitionError
from daemon.measuring.clock.trusted_time import SMALLEST_STEP_S
from daemon.measuring.shot.checks import CHECK_ALERTS
from daemon.measuring.shot.in_progress import ShotInProgress
from daemon.measuring.shot.interlock import SILENCING_ALERTS, Interlock
from daemon.measuring.shot.request import ShotRequest
from daemon.measuring.shot.results import SPOILED_ALERT
from daemon.measuring.shot.sequence import Rig, Shot, ShotAbortedError, unused_slot
from daemon.records import Baseline, Check, Delay, Direction, Excess, HeardTone, History, Reception, Transmission
from daemon.records.text import iso_time
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service

logger = logging.getLogger(__name__)

_AUDIO_OVERDUE_S = 10.0
_ANALYSIS_S = 5.0
_EXPLAINING_ALERTS = (*SILENCING_ALERTS, "calibrator", "source", "source_power", "audio_breaks")


class Scheduler(Service):
    name = "shots"
    record_types = (Transmission, Excess, Delay, Direction, Check, Baseline, Reception, HeardTone, History)
    alert_types = (
        AlertType(
            "shots",
            "No shot was played in several slots in a row. Muted slots count too",
            "The message gives the reason",
        ),
        AlertType(
            "clock", "The time is implausible, so no shots are played", "Check the time source and the clock's battery"
        ),
        *CHECK_ALERTS,
        SPOILED_ALERT,
    )

    def __init__(self, rig: Rig, clock: Clock, alerts: Alerts, interlock: Interlock) -> None:
        self._rig, self._clock, self._alerts, self._interlock = rig, clock, alerts, interlock
        self._timeline = rig.config.timeline
        self._interval_s = rig.config.shot.interval_s
        self._shot: Shot | None = None
        self._boot_time_s = clock.now_s() - uptime(clock).elapsed_s
        self.next_slot_s = self._slot_after(clock.now_s() + self._timeline.ARMING_S)
        recent = rig.store.latest(Transmission, rig.config.alerts.missed_shots) if rig.config.loudspeaker else []
        self._missed = next((index for index, each in enumerate(recent) if each.status == "sent"), len(recent))
        self._under_way = ShotInProgress(rig.store.path.parent)
        self._recall_last_shot()
        self._request = ShotRequest(rig.store.path.parent)

    @property
    def has_request(self) -> bool:
        """Whether somebody on this computer has asked for a shot, and has no answer yet."""
        return self._request.is_new

    @property
    def has_slots(self) -> bool:
        config = self._rig.config
        return bool(config.source or config.charge_injection or config.neighbourhoods)

    @property
    def busy(self) -> bool:
        return self._shot is not None

    @property
    def slot_under_way_s(self) -> float | None:
        return self._shot.slot_s if self._shot else None

    def step(self, blocks: Sequence[AudioBlock]) -> None:
        now_s = self._clock.now_s()
        if self._shot is None and not any(isinstance(each, Transmission) for each in self._rig.store.staged):
            self._under_way.forget()
        before_s, self._boot_time_s = self._boot_time_s, now_s - uptime(self._clock).elapsed_s
        is_stepped = abs(self._boot_time_s - before_s) > SMALLEST_STEP_S
        if is_stepped or self.next_slot_s > now_s + self._interval_s + self._timeline.ARMING_S:
            self.next_slot_s = self._slot_after(now_s)  # Slots that the clock jumped over do not count as missed.
        reason = self._interlock.reason_for_silence(self.slot_under_way_s or self.next_slot_s)
        if self._shot is None and now_s >= self.next_slot_s - self._timeline.ARMING_S:
            self._begin(now_s, reason)
        if self._shot is None and self.has_request:
            self._begin_requested(now_s, reason, has_audio=bool(blocks))
        if self._shot is None:
            return
        if self._shot.requested and not self._request.is_waiting:
            reason = "the request was withdrawn"
        if reason:
            self.abort(reason)
        elif now_s > self._shot.slot_s + self._timeline.end_s + _AUDIO_OVERDUE_S and not blocks:
            self.abort("its audio did not arrive")
        else:
            self._advance(self._shot, blocks)

    def abort(self, reason: str) -> None:
        self._rig.card.silence()
        if self._rig.switch:
            self._rig.switch.set(False)
        if self._shot:
            self._record(self._shot.aborted(reason))
            self._shot = None

    def _recall_last_shot(self) -> None:
        """Record a shot that a power cut ended, and flag the time in which its sound may still arrive."""
        store, now_s = self._rig.store, self._clock.now_s()
        last = self._under_way.read()
        if last and not any(
            isinstance(each, Transmission) for each in (*store.at(Transmission, last.time_s), *store.staged)
        ):
            store.add(last)
        last = last or store.last(Transmission)
        if last and last.status == "aborted" and 0 <= now_s - last.time_s < self._timeline.end_s:
            self._rig.activity.note("shot", now_s - 1, now_s + self._timeline.last_arrival_s)

    def _begin(self, now_s: float, reason: str | None) -> None:
        slot_s = self.next_slot_s
        self.next_slot_s = self._slot_after(max(now_s, slot_s))
        if not self.has_slots:
            return
        if any(self._rig.store.at(kind, slot_s) for kind in (Transmission, Reception)):
            return  # This slot was already used, before the clock was stepped back.
        self._interlock.note_slot(slot_s)
        if self.has_request and not self._refusal:
            self._request.answer(slot_s)
        if reason or now_s > slot_s:
            self._record(Transmission(time_s=slot_s, status="skipped", reason=reason or "the slot was missed"))
        else:
            self._shot = Shot(self._rig, slot_s, self._under_way)

    @property
    def _refusal(self) -> str | None:
        if self._rig.config.link:
            return "a link plays only by its schedule, because the other computer would not know of the shot"
        return None if self._rig.config.source else "this station has no loudspeaker"

    def _begin_requested(self, now_s: float, reason: str | None, has_audio: bool) -> None:
        """A request waits until the sound card has opened. If it would displace a slot, it waits for that slot."""
        slot_s = math.ceil(now_s + self._timeline.ARMING_S)
        is_used = any(self._rig.store.at(kind, slot_s) for kind in (Transmission, Reception))
        is_free = not is_used and slot_s + self._timeline.shortest_interval_s + _ANALYSIS_S <= self.next_slot_s
        if refusal := self._refusal or (reason and f"no shot was played: {reason}"):
            self._request.answer(refusal)
        elif is_free and has_audio and self._request.answer(slot_s):
            self._shot = Shot(self._rig, slot_s, self._under_way, requested=True)

    def _advance(self, shot: Shot, blocks: Sequence[AudioBlock]) -> None:
        try:
            if shot.advance(blocks):
                logger.info("slot %s is complete", iso_time(shot.slot_s))
                self._shot, self._missed = None, 0
                self._alerts.clear("shots", "station")
        except (ShotAbortedError, AcquisitionError) as error:
            self.abort(str(error))

    def _record(self, transmission: Transmission) -> None:
        slot, reason = iso_time(transmission.time_s), transmission.reason
        logger.info("slot %s was %s: %s", slot, transmission.status, reason)
        self._rig.store.add(*unused_slot(self._rig, transmission))
        if transmission.requested:
            return
        self._missed = 0 if any(map(self._alerts.is_raised, _EXPLAINING_ALERTS)) else self._missed + 1
        if self._missed >= self._rig.config.alerts.missed_shots:
            message = f"{self._missed} slots in a row were missed, the last at {slot}: {reason}."
            self._alerts.set("shots", "station", f"{message} Check `farfield status` and the log.")

    def _slot_after(self, time_s: float) -> float:
        return (math.floor(time_s / self._interval_s) + 1) * self._interval_s
