"""The reasons for which the loudspeaker must stay silent."""

from collections.abc import Callable

from acquisition.clock import Clock, is_plausible
from daemon.measuring.calibration.calibrator import CalibratorWatch
from daemon.measuring.clock.trusted_time import TrustedTime
from daemon.measuring.shot.source_checks import EXAMPLE_POWERS
from daemon.records import Transmission
from daemon.records.text import iso_time
from daemon.runtime.alerts import Alerts
from daemon.storage.store.folder import is_muted
from daemon.storage.store.store import Store

# These alerts stop the shots: a shot that cannot be stored would disturb people and give no result.
SILENCING_ALERTS = {
    "clock": "the clock is implausible",
    "store": "the store cannot be written",
    "audio": "the sound card is not running",
}


class Interlock:
    """`held` returns whether the other endpoint of a link asks for silence.

    `linked_time` is given at the source of a link. Without a trusted time, the source's shots could not be paired with
    the receptions, and the receiver would count them as environmental noise.
    """

    def __init__(
        self,
        store: Store,
        clock: Clock,
        alerts: Alerts,
        calibrators: CalibratorWatch,
        held: Callable[[], bool],
        linked_time: TrustedTime | None = None,
        has_example_powers: bool = False,
    ) -> None:
        self._has_example_powers = has_example_powers
        self._store, self._data_dir, self._clock, self._alerts = store, store.path.parent, clock, alerts
        self._calibrators, self._held, self._linked_time = calibrators, held, linked_time
        self.recall_slots()

    def recall_slots(self) -> None:
        self._newest_slot_s = self._store.newest_time_s(Transmission) or 0.0

    def note_slot(self, slot_s: float) -> None:
        if is_plausible(slot_s):
            self._newest_slot_s = max(self._newest_slot_s, slot_s)

    def operators_reason(self) -> str | None:
        """Why the operator needs silence, or None. A person who uses a calibrator may stand near the loudspeaker."""
        return "muted" if is_muted(self._data_dir) else "a calibrator is in use" if self._calibrators.busy else None

    def reason_for_silence(self, slot_s: float) -> str | None:
        """`slot_s` is the slot in progress or, if there is none, the next slot."""
        self._alerts.update("clock", "system", self._clock_problem(slot_s))
        if reason := self.operators_reason():
            return reason
        if self._has_example_powers:
            return EXAMPLE_POWERS
        if self._held():
            return "the receiver is muted or being calibrated"
        for alert, reason in SILENCING_ALERTS.items():
            if self._alerts.is_raised(alert):
                return reason
        return "the time is not trusted" if self._linked_time and not self._linked_time.read().trusted else None

    def _clock_problem(self, slot_s: float) -> str | None:
        now_s = self._clock.now_s()
        advice = "No shots are played. Check the time source and the clock's battery."
        if not is_plausible(now_s):
            return f"The clock reads {iso_time(now_s)}. {advice}"
        if slot_s < self._newest_slot_s and not self._clock.state().synchronised:
            return f"The clock reads {iso_time(now_s)}, before the slot of {iso_time(self._newest_slot_s)}. {advice}"
        return None
