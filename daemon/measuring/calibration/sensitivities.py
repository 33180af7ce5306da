"""What the station knows of each microphone's sensitivity, held against the config's `full_scale_db`.

The evidence is the last calibration, and how the response to charge injection has changed since then. It is kept apart
from the baselines, so that `rebaseline` cannot erase it.
"""

import math
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

from pydantic import BaseModel

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.storage.store.saved_state import SavedState
from daemon.storage.store.store import Store

_RESPONSE_DB = 0.5  # The calibrator checks one frequency, at one temperature.


def unexplained_db(change_db: float, edit_db: float) -> float:
    """The part of a measured change that an edit of the config does not account for.

    An edit that goes further, or the other way, corrects the figure that was typed before.
    """
    return change_db - min(max(edit_db, min(change_db, 0)), max(change_db, 0))


class Sensitivity(NamedTuple):
    uncertainty_db: float  # half the width of the 95 % interval
    error_db: float | None = None  # how much too high `full_scale_db` is, if that is beyond the tolerance
    problem: str | None = None


class _Channel(BaseModel):
    serial_number: str | None = None
    full_scale_db: float  # as calibrated, or else as it was typed when the responses were taken
    is_calibrated: bool = False
    responses_db: dict[float, float] = {}  # to charge injection, by frequency
    change_db: float = 0.0  # of those responses

    @property
    def response_db(self) -> float | None:
        return median(self.responses_db.values()) + self.change_db if self.responses_db else None


class _Memory(BaseModel):
    calibrator_db: float | None = None  # from the config, for a command that has only the data folder
    by_input: dict[int, _Channel] = {}


def configured_calibrator_db(store: Store) -> float | None:
    return SavedState(store, "sensitivities", _Memory).value.calibrator_db


class Sensitivities:
    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._state = config, SavedState(store, "sensitivities", _Memory)
        if self._state.value.calibrator_db != config.calibration.level_db:
            self._state.value.calibrator_db = config.calibration.level_db
            self._save()

    def is_calibrated(self, microphone: MicrophoneConfig) -> bool:
        return self._channel(microphone).is_calibrated

    def injection_response_db(self, microphone: MicrophoneConfig) -> float | None:
        return self._channel(microphone).response_db if self._config.charge_injection else None

    def of(self, microphone: MicrophoneConfig) -> Sensitivity:
        known, rules, injection = self._channel(microphone), self._config.calibration, self._config.charge_injection
        edit_db, name = microphone.full_scale_db - known.full_scale_db, microphone.name
        uncertainty_db = microphone.uncertainty_db
        # A channel that has become weaker needs a higher `full_scale_db`.
        change_db = unexplained_db(known.change_db, -edit_db)
        if abs(change_db) > (injection or rules).tolerance_db:
            problem = (
                f"The response of {name} to charge injection has changed by {known.change_db:+.1f} dB, so its "
                "sensitivity is not known, and its losses are withheld. Calibrate it."
            )
            return Sensitivity(uncertainty_db, change_db, problem)
        error_db = min(edit_db, edit_db + known.change_db, key=abs) if known.is_calibrated else 0.0
        if abs(error_db) > rules.tolerance_db:
            problem = (
                f"The full_scale_db of {name} is {error_db:+.2f} dB from its calibration, so its losses are withheld. "
                "Check the calibrator's fit, level and battery, and the capsule. If they are fine, set "
                f"full_scale_db = {microphone.full_scale_db - error_db:.2f} and restart."
            )
            return Sensitivity(uncertainty_db, error_db, problem)
        if known.is_calibrated:
            edited_db = known.change_db - change_db  # Charge injection is no calibration.
            uncertainty_db = math.hypot(rules.uncertainty_db, _RESPONSE_DB, edited_db)
        return Sensitivity(math.hypot(uncertainty_db, abs(error_db) + abs(change_db)))

    def note_calibration(self, microphone: MicrophoneConfig, full_scale_db: float) -> None:
        self._state.value.by_input[microphone.input] = _Channel(
            serial_number=microphone.serial_number, full_scale_db=full_scale_db, is_calibrated=True
        )
        self._save()

    def note_injection(self, microphone: MicrophoneConfig, responses_db: Mapping[float, float], accepted: bool) -> None:
        """`responses_db` are the clean ones. Without `accepted` the check failed, and results are withheld anyway."""
        known = self._state.value.by_input[microphone.input] = self._channel(microphone)
        changes_db = [db - known.responses_db[hz] for hz, db in responses_db.items() if hz in known.responses_db]
        if accepted and changes_db:
            known.change_db = median(changes_db)
        if not changes_db:
            known.responses_db = {hz: db - known.change_db for hz, db in responses_db.items()} or known.responses_db
        if accepted and not known.is_calibrated:  # The typed figure now holds for the response that it explains.
            left_db = unexplained_db(known.change_db, known.full_scale_db - microphone.full_scale_db)
            known.responses_db = {hz: db + known.change_db - left_db for hz, db in known.responses_db.items()}
            known.full_scale_db, known.change_db = microphone.full_scale_db, left_db
        self._save()

    def _channel(self, microphone: MicrophoneConfig) -> _Channel:
        """A new name leaves the hardware as it is. A new input or serial number does not."""
        known = self._state.value.by_input.get(microphone.input)
        if known and known.serial_number is None:
            known.serial_number = microphone.serial_number  # It is typed for the first time.
        if known and microphone.serial_number in (None, known.serial_number):
            return known
        return _Channel(serial_number=microphone.serial_number, full_scale_db=microphone.full_scale_db)

    def _save(self) -> None:
        self._state.note_change()
        self._state.save()
