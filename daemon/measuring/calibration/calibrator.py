"""Detects an acoustic calibrator on a microphone, keeps the loudspeaker silent meanwhile, and records the reading."""

import math
from collections import defaultdict
from statistics import fmean

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.measuring.calibration.sensitivities import Sensitivities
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
CALIBRATOR_LEVEL_FILE = "calibrator-level"  # `farfield calibrate` writes the level of its calibrator into it.
HOLD_S = 600  # Long enough to walk to the next microphone.

_FREQUENCIES_HZ = (250, 1000)
_LEVELS_DB = (94, 114, 124)  # These only tell a calibrator from other sound. A reading never assumes one of them.
_LEVEL_TOLERANCE_DB = 4.0
_WEAKEST_IN_SESSION_DB = 50  # The sensitivity may be far off before the first calibration.
_PURITY_DB, _PURITY_AT_EDGES_DB = 0.2, 1.5
_SINE_CREST_DB = 3.0
_LOUDEST_DBFS = -3.2  # A sine above this clips.
_STEADY_S, _STEADY_DB = 5.0, 0.1
_HANDLING_S = 30  # The noise of removing the calibrator and refitting the windscreen is not environmental noise.


def pure_tone(levels: Levels, purity_db: float = _PURITY_DB) -> tuple[int, float] | None:
    """The frequency and level of a calibrator's band, if nearly all of the sound lies in it."""
    total_db = levels.broadband_db["lzeq_db"]
    for frequency_hz in _FREQUENCIES_HZ:
        band_db = levels.band_leq_db[NOMINAL_BANDS_HZ.index(frequency_hz)]
        if total_db is not None and band_db is not None and band_db > total_db - purity_db:
            return frequency_hz, band_db
    return None


class SteadyReading:
    """Collects a calibrator's levels until they have been steady for long enough."""

    def __init__(self) -> None:
        self._levels_db: list[tuple[float, float]] = []  # with their times

    def add(self, time_s: float, level_db: float) -> float | None:
        """Returns the mean level once it is steady."""
        levels = self._levels_db
        levels.append((time_s, level_db))
        while max(each for _, each in levels) - min(each for _, each in levels) > _STEADY_DB:
            del levels[0]
        return fmean(each for _, each in levels) if time_s - levels[0][0] >= _STEADY_S else None


def is_clipping(level_dbfs: float) -> bool:
    return level_dbfs > _LOUDEST_DBFS


def calibration_record(
    config: Config,
    store: Store,
    microphone: MicrophoneConfig,
    time_s: float,
    tone: tuple[float, float],
    nominal_db: float | None,
) -> Calibration:
    """`tone` is the calibrator's frequency, and its level with the microphone's `full_scale_db`."""
    frequency_hz, read_db = tone
    reading = Calibration(
        time_s=time_s, channel=microphone.name, status="unknown_level", frequency_hz=frequency_hz, level_db=read_db
    )
    if nominal_db is None:
        return reading
    full_scale_db = microphone.full_scale_db + nominal_db - read_db
    before_db = _last_full_scale_db(store, microphone.name)
    fields = {
        "status": "drifted" if abs(read_db - nominal_db) > config.calibration.tolerance_db else "passed",
        "nominal_db": nominal_db,
        "deviation_db": read_db - nominal_db,
        "full_scale_db": full_scale_db,
        "drift_db": None if before_db is None else before_db - full_scale_db,
    }
    return reading.model_copy(update=fields)


def _last_full_scale_db(store: Store, channel: str) -> float | None:
    readings = (each for each in store.latest(Calibration, 1000) if each.channel == channel)
    return next((each.full_scale_db for each in readings if each.full_scale_db is not None), None)


class CalibratorWatch(Service):
    """A session is the time for which `farfield calibrate` runs.

    A calibrator raises an alert unless a session is running or has ended within `HOLD_S`.
    """

    name = "calibration"
    record_types = (Calibration,)
    alert_types = (
        AlertType("calibrator", "A calibrator is on a microphone, so no shots are played", "Take the calibrator off"),
        AlertType(
            "calibration",
            "A microphone's `full_scale_db` disagrees with its calibration, or its sensitivity has changed since. Its "
            "losses are withheld",
            "Calibrate it again. If the reading stays, set the `full_scale_db` that the message gives",
        ),
    )

    def __init__(self, config: Config, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._config, self._rules = config, config.calibration
        self._store, self._alerts, self._clock = store, alerts, clock
        self.sensitivities = Sensitivities(config, store)
        self._levels_db = [self._rules.level_db] if self._rules.level_db else _LEVELS_DB
        self.in_session = False
        # After a restart the hold time starts again, because the clock may not show how much of it has passed.
        self._hold = Marker(store.path.parent / CALIBRATION_HOLD_FILE)
        self._since_session = Stopwatch(clock, 0 if self._hold.is_set else HOLD_S)
        self._since_activity = Stopwatch(clock, self._since_session.elapsed_s)  # since a session or a calibrator's tone
        channels = [microphone.name for microphone in config.microphones]
        alerts.keep_only(["calibrator", "calibration"], channels)
        self._since_detected = {
            channel: Stopwatch(clock) for channel in channels if alerts.is_raised("calibrator", channel)
        }
        self._readings: defaultdict[str, SteadyReading] = defaultdict(SteadyReading)
        self._read: set[str] = set()
        self._sounded_s: dict[str, float] = {}
        for microphone in config.microphones:
            if problem := self.sensitivities.of(microphone).problem:
                alerts.set("calibration", microphone.name, problem)
            elif self._agrees_with_last_reading(microphone):
                alerts.clear("calibration", microphone.name, "full_scale_db was updated")

    @property
    def busy(self) -> bool:
        return self._since_activity.elapsed_s < HOLD_S or bool(self._since_detected)

    def step(self) -> None:
        was_in_session, self.in_session = self.in_session, is_locked(self._store.path.parent / CALIBRATION_FILE)
        if self.in_session:
            self._since_session.reset()
            self._since_activity.reset()
            if not was_in_session:
                self._read.clear()  # A calibrator that is already on a microphone is read again.
        for channel, since_detected in list(self._since_detected.items()):
            if since_detected.elapsed_s > HOLD_S:
                del self._since_detected[channel]
                self._alerts.clear("calibrator", channel)
        self._hold.set(self.busy)

    def observe(self, microphone: MicrophoneConfig, time_s: float, levels: Levels) -> bool:
        """Returns whether a calibrator sounded in any part of the interval, or shortly before it."""
        if self._detect(microphone, time_s, levels):
            self._sounded_s[microphone.name] = time_s + levels.duration_s
        return abs(time_s - self._sounded_s.get(microphone.name, -math.inf)) <= max(_HANDLING_S, levels.duration_s)

    def _detect(self, microphone: MicrophoneConfig, time_s: float, levels: Levels) -> bool:
        name, tone = microphone.name, pure_tone(levels)
        if tone is None or not (self._is_nominal(tone[1]) or (self.in_session and tone[1] > _WEAKEST_IN_SESSION_DB)):
            self._readings.pop(name, None)
            self._read.discard(name)
            peak_db = levels.broadband_db["lcpeak_db"] or 0
            return pure_tone(levels, _PURITY_AT_EDGES_DB) is not None and self._is_nominal(peak_db - _SINE_CREST_DB)
        self._since_activity.reset()
        self._hold.set(True)
        if self._since_session.elapsed_s >= HOLD_S:
            self._since_detected[name] = Stopwatch(self._clock)
            message = f"A calibrator is on {name}. No shots are played until 10 minutes after it is taken off."
            self._alerts.set("calibrator", name, f"{message} Check that nobody has left it there.")
        if name not in self._read:
            self._collect_reading(microphone, time_s, *tone)
        return True

    def _is_nominal(self, level_db: float) -> bool:
        return any(abs(level_db - nominal_db) <= _LEVEL_TOLERANCE_DB for nominal_db in (*_LEVELS_DB, *self._levels_db))

    def _agrees_with_last_reading(self, microphone: MicrophoneConfig) -> bool:
        """The readings of the first release are not in `sensitivities`, because it guessed the calibrator's level."""
        last_db = _last_full_scale_db(self._store, microphone.name)
        if self.sensitivities.is_calibrated(microphone) or microphone.serial_number is not None:
            return True
        if last_db is None:
            return self.sensitivities.injection_response_db(microphone) is not None
        return abs(last_db - microphone.full_scale_db) <= self._rules.tolerance_db

    def _collect_reading(self, microphone: MicrophoneConfig, time_s: float, frequency_hz: int, level_db: float) -> None:
        # Remove the microphone's correction: it is for sound in the open, not for the calibrator's cavity.
        level_db -= float(microphone.response.at_db([frequency_hz])[0])
        read_db = self._readings[microphone.name].add(time_s, level_db)
        if read_db is None or is_clipping(read_db - microphone.full_scale_db):
            return
        self._read.add(microphone.name)
        del self._readings[microphone.name]
        tone, nominal_db = (frequency_hz, read_db), self._stated_level_db(read_db)
        self._store.add(reading := calibration_record(self._config, self._store, microphone, time_s, tone, nominal_db))
        if reading.full_scale_db is not None:
            self.sensitivities.note_calibration(microphone, reading.full_scale_db)
            self._alerts.clear("calibration", microphone.name, "It was calibrated again")
            self._alerts.update("calibration", microphone.name, self.sensitivities.of(microphone).problem)

    def _stated_level_db(self, read_db: float) -> float | None:
        """Outside a session, a reading far from the config's level may be that of somebody else's calibrator."""
        configured_db = self._rules.level_db
        if not self.in_session:
            return configured_db if configured_db and abs(read_db - configured_db) <= _LEVEL_TOLERANCE_DB else None
        try:
            level_db = float((self._store.path.parent / CALIBRATOR_LEVEL_FILE).read_text())
        except (OSError, ValueError):
            return configured_db
        return level_db if math.isfinite(level_db) else configured_db
