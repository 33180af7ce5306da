"""Detects an acoustic calibrator on a microphone, keeps the loudspeaker silent meanwhile, and records the reading."""

import math
from collections import defaultdict
from statistics import fmean

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.records import Calibration
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.folder import CALIBRATION_FILE, is_locked
from daemon.storage.store.saved_state import Marker
from daemon.storage.store.store import Store
from dsp.levels.bands import NOMINAL_BANDS_HZ
from dsp.levels.meter import Levels

CALIBRATION_HOLD_FILE = "calibration-hold"

_FREQUENCIES_HZ = (250, 1000)
_LEVELS_DB = (94, 114, 124)
_LEVEL_TOLERANCE_DB = 4.0
_WEAKEST_IN_SESSION_DB = 60  # The sensitivity may be far off before the first calibration.
_PURITY_DB, _PURITY_AT_EDGES_DB = 0.2, 1.5
_SINE_CREST_DB = 3.0
_STEADY_S, _STEADY_DB = 5.0, 0.1
_HANDLING_S = 30  # The noise of removing the calibrator and refitting the windscreen is not environmental noise.
_HOLD_S = 600  # Long enough to walk to the next microphone.


def _pure_tone(levels: Levels, purity_db: float) -> tuple[int, float] | None:
    """The frequency and level of a calibrator's band, if nearly all of the sound lies in it."""
    total_db = levels.broadband_db["lzeq_db"]
    for frequency_hz in _FREQUENCIES_HZ:
        band_db = levels.band_leq_db[NOMINAL_BANDS_HZ.index(frequency_hz)]
        if total_db is not None and band_db is not None and band_db > total_db - purity_db:
            return frequency_hz, band_db
    return None


class CalibratorWatch(Service):
    """A session is the time for which `farfield calibrate` runs.

    A calibrator raises an alert unless a session is running or has ended within `_HOLD_S`.
    """

    name = "calibration"
    record_types = (Calibration,)
    alert_types = (
        AlertType("calibrator", "A calibrator is on a microphone, so no shots are played", "Take the calibrator off"),
        AlertType(
            "calibration",
            "A calibrator's reading is outside the tolerance",
            "Put the calibrator on again. If the reading stays, set the `full_scale_db` that the message gives",
        ),
    )

    def __init__(self, config: Config, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._rules, self._store, self._alerts, self._clock = config.calibration, store, alerts, clock
        self._levels_db = [self._rules.level_db] if self._rules.level_db else _LEVELS_DB
        self.in_session = False
        # After a restart the hold time starts again, because the clock may not show how much of it has passed.
        self._hold = Marker(store.path.parent / CALIBRATION_HOLD_FILE)
        self._since_session = Stopwatch(clock, 0 if self._hold.is_set else _HOLD_S)
        self._since_activity = Stopwatch(clock, self._since_session.elapsed_s)  # since a session or a calibrator's tone
        channels = [microphone.name for microphone in config.microphones]
        alerts.keep_only(["calibrator", "calibration"], channels)
        self._since_detected = {
            channel: Stopwatch(clock) for channel in channels if alerts.is_raised("calibrator", channel)
        }
        self._readings_db: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)  # with their times
        self._read: set[str] = set()
        self._sounded_s: dict[str, float] = {}
        for microphone in config.microphones:
            last = store.last(Calibration, channel=microphone.name)
            if last and abs(last.full_scale_db - microphone.full_scale_db) <= self._rules.tolerance_db:
                alerts.clear("calibration", microphone.name, "full_scale_db was updated")

    @property
    def busy(self) -> bool:
        return self._since_activity.elapsed_s < _HOLD_S or bool(self._since_detected)

    def step(self) -> None:
        was_in_session, self.in_session = self.in_session, is_locked(self._store.path.parent / CALIBRATION_FILE)
        if self.in_session:
            self._since_session.reset()
            self._since_activity.reset()
            if not was_in_session:
                self._read.clear()  # A calibrator that is already on a microphone is read again.
        for channel, since_detected in list(self._since_detected.items()):
            if since_detected.elapsed_s > _HOLD_S:
                del self._since_detected[channel]
                self._alerts.clear("calibrator", channel)
        self._hold.set(self.busy)

    def observe(self, microphone: MicrophoneConfig, time_s: float, levels: Levels) -> bool:
        """Returns whether a calibrator sounded in any part of the interval, or shortly before it."""
        if self._detect(microphone, time_s, levels):
            self._sounded_s[microphone.name] = time_s + levels.duration_s
        return abs(time_s - self._sounded_s.get(microphone.name, -math.inf)) <= max(_HANDLING_S, levels.duration_s)

    def _detect(self, microphone: MicrophoneConfig, time_s: float, levels: Levels) -> bool:
        name, tone = microphone.name, _pure_tone(levels, _PURITY_DB)
        if tone is None or not (self._is_nominal(tone[1]) or (self.in_session and tone[1] > _WEAKEST_IN_SESSION_DB)):
            self._readings_db.pop(name, None)
            self._read.discard(name)
            peak_db = levels.broadband_db["lcpeak_db"] or 0
            return _pure_tone(levels, _PURITY_AT_EDGES_DB) is not None and self._is_nominal(peak_db - _SINE_CREST_DB)
        self._since_activity.reset()
        self._hold.set(True)
        if self._since_session.elapsed_s >= _HOLD_S:
            self._since_detected[name] = Stopwatch(self._clock)
            message = f"A calibrator is on {name}. No shots are played until 10 minutes after it is taken off."
            self._alerts.set("calibrator", name, f"{message} Check that nobody has left it there.")
        if name not in self._read:
            self._collect_reading(microphone, time_s, *tone)
        return True

    def _is_nominal(self, level_db: float) -> bool:
        return any(abs(level_db - nominal_db) <= _LEVEL_TOLERANCE_DB for nominal_db in (*_LEVELS_DB, *self._levels_db))

    def _collect_reading(self, microphone: MicrophoneConfig, time_s: float, frequency_hz: int, level_db: float) -> None:
        readings = self._readings_db[microphone.name]
        readings.append((time_s, level_db))
        while max(each for _, each in readings) - min(each for _, each in readings) > _STEADY_DB:
            del readings[0]
        if time_s - readings[0][0] >= _STEADY_S:
            # Remove the microphone's correction: it is for sound in the open, not for the calibrator's cavity.
            read_db = fmean(each for _, each in readings) - float(microphone.response.at_db([frequency_hz])[0])
            self._record(microphone, time_s, frequency_hz, read_db)
            self._read.add(microphone.name)
            readings.clear()

    def _record(self, microphone: MicrophoneConfig, time_s: float, frequency_hz: int, read_db: float) -> None:
        name, nominal_db = microphone.name, min(self._levels_db, key=lambda each: abs(each - read_db))
        full_scale_db = microphone.full_scale_db + nominal_db - read_db
        previous = self._store.last(Calibration, channel=name)
        drifted = abs(read_db - nominal_db) > self._rules.tolerance_db
        self._store.add(
            Calibration(
                time_s=time_s,
                channel=name,
                status="drifted" if drifted else "passed",
                frequency_hz=frequency_hz,
                nominal_db=nominal_db,
                level_db=read_db,
                deviation_db=read_db - nominal_db,
                full_scale_db=full_scale_db,
                drift_db=previous.full_scale_db - full_scale_db if previous else None,
            )
        )
        problem = (
            f"{name} read {read_db:.2f} dB on a calibrator of {nominal_db:g} dB. Check the calibrator's fit and "
            f"battery, and the capsule. If they are fine, set full_scale_db = {full_scale_db:.2f} and restart."
        )
        self._alerts.update("calibration", name, problem if drifted else None)
