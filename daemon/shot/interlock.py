"""The reasons for which the loudspeaker must stay silent."""

from pathlib import Path

from acquisition.clock import Clock
from daemon.services.alerts import Alerts
from daemon.store.folder import MUTE_FILE
from daemon.store.formats import iso_time

EARLIEST_PLAUSIBLE_S = 1_767_225_600  # 2026-01-01, before the first release
LATEST_PLAUSIBLE_S = 4_102_444_800  # 2100-01-01

# Whoever holds a calibrator stands near the loudspeaker, and a shot that cannot be stored is noise for nothing.
_SILENCING_ALERTS = {
    "clock": "the clock is implausible",
    "calibrator": "a calibrator is in use",
    "store": "the store cannot be written",
    "audio": "the sound card is not running",
}


class Interlock:
    def __init__(self, data_dir: Path, clock: Clock, alerts: Alerts, newest_slot_s: float | None) -> None:
        self._mute_file = data_dir / MUTE_FILE
        self._clock, self._alerts = clock, alerts
        self._newest_slot_s = newest_slot_s or 0.0

    def note_slot(self, slot_s: float) -> None:
        self._newest_slot_s = max(self._newest_slot_s, slot_s)

    def reason_for_silence(self, slot_s: float) -> str | None:
        """`slot_s` is the slot under way, or else the next."""
        self._alerts.update("clock", "system", self._clock_problem(slot_s))
        if self._is_muted():
            return "muted"
        return next((reason for alert, reason in _SILENCING_ALERTS.items() if self._alerts.is_raised(alert)), None)

    def _is_muted(self) -> bool:
        try:
            self._mute_file.lstat()
        except OSError as error:
            return not isinstance(error, FileNotFoundError)
        return True

    def _clock_problem(self, slot_s: float) -> str | None:
        now_s = self._clock.now_s()
        advice = "No shots are played. Check the time source and the clock's battery."
        if not EARLIEST_PLAUSIBLE_S <= now_s < LATEST_PLAUSIBLE_S:
            return f"The clock reads {iso_time(now_s)}. {advice}"
        if slot_s < self._newest_slot_s and not self._clock.is_synchronised():
            return f"The clock reads {iso_time(now_s)}, before the slot of {iso_time(self._newest_slot_s)}. {advice}"
        return None
