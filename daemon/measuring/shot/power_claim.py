"""Holds the config's sound powers against the monitor microphone, at every shot.

The monitor's response is its level minus the free-field level that the config gives. It is the sum of the ground's gain
and of the difference: how much louder the loudspeaker is than the config says.

If `commission` has measured the ground's reflection, the gain is known. Otherwise the first response that the ground
can explain is taken as the gain. A difference that was seen after that is carried through every edit of the config.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from daemon.config.schema import Config
from daemon.measuring.calibration.sensitivities import Sensitivities, unexplained_db
from daemon.records import Baseline, CheckName
from daemon.storage.store.saved_state import SavedState
from daemon.storage.store.store import Store
from propagation.ground.nearby import Reflection, possible_gains_db

_HIGHEST_GAIN_DB = 6.0
LARGEST_RESPONSE_DB = _HIGHEST_GAIN_DB + 3
_SMALLEST_RESPONSE_DB = -20.0
_HIGHEST_MEAN_GAIN_DB = 3.0  # Besides the ground, a wall or the cabinet may reflect.
MARGIN_DB = 0.5
_USUAL_PCT = (2.5, 97.5)
_TEMPERATURE_DOUBT_K, _WITHOUT_THERMOMETER_K = 3.0, 25.0


class Anchor(BaseModel):
    """The gain and the difference at one tone, and the config for which they hold."""

    ground_db: float = 0.0
    difference_db: float = 0.0
    power_db: float  # L_W + D at the drive
    drive_dbfs: float
    full_scale_db: float | None = None
    placement_m: tuple[float, ...] | None = None
    # These show whether the monitor microphone is still the same.
    serial_number: str | None = None
    injection_db: float | None = None
    is_calibrated: bool = False


class _Memory(BaseModel):
    anchors: dict[str, Anchor] = {}
    is_refuted: bool = False


class Finding(NamedTuple):
    """`is_first` means that nothing was known of this tone before."""

    check: CheckName
    frequency_hz: float
    anchor: Anchor
    is_first: bool


def ground_at_monitor_db(
    reflection: Reflection, frequency_hz: float, temperature_c: float | None
) -> tuple[float, float]:
    """The gain of a measured reflection in today's air, and how far the true gain may be from it."""
    air_c, doubt_k = temperature_c, _TEMPERATURE_DOUBT_K
    if air_c is None:
        air_c, doubt_k = reflection.temperature_c, _WITHOUT_THERMOMETER_K
    return reflection.gain_db(frequency_hz, air_c), reflection.wander_db(frequency_hz, air_c, doubt_k)


class PowerClaim:
    def __init__(self, config: Config, store: Store, sensitivities: Sensitivities) -> None:
        assert config.source
        self._sensitivities = sensitivities
        self._config, self._source, self._store = config, config.source, store
        self._reflection, self._state = config.monitor_reflection, SavedState(store, "source_power", _Memory)

    @property
    def is_refuted(self) -> bool:
        """Whether the tones of the last shot, taken together, were too far from the config."""
        return self._state.value.is_refuted

    def power_db(self, frequency_hz: float) -> float:
        """L_W + D at the drive, by the config."""
        source = self._source
        powers_db = np.add(source.sound_powers_db, [tone.directivity_db for tone in source.tones])
        return float(np.interp(frequency_hz, source.frequencies_hz, powers_db))

    def setup(self, frequency_hz: float) -> str:
        assert self._config.monitor
        return f"{self.power_db(frequency_hz):.2f} dB at {self._config.distance_m(self._config.monitor):.2f} m"

    def as_configured(self, frequency_hz: float) -> Anchor:
        now = Anchor(power_db=self.power_db(frequency_hz), drive_dbfs=self._source.drive_dbfs)
        if monitor := self._config.monitor:
            now.full_scale_db = float(monitor.scale_db([frequency_hz])[0])
            now.placement_m = tuple(vars(self._config.monitor_placement).values())
            now.serial_number, now.is_calibrated = monitor.serial_number, self._sensitivities.is_calibrated(monitor)
            now.injection_db = self._sensitivities.injection_response_db(monitor)
        return now

    def accepted(self, check: CheckName, frequency_hz: float) -> Anchor | None:
        """What was last kept for this very tone."""
        return self._state.value.anchors.get(_key(check, frequency_hz))

    def find(self, check: CheckName, frequency_hz: float, response_db: float, temperature_c: float | None) -> Finding:
        """Split a response into the ground's gain and the difference. Nothing is remembered until `keep`."""
        old, now = self._old(check, frequency_hz), self.as_configured(frequency_hz)
        if self._reflection:
            now.difference_db = response_db - ground_at_monitor_db(self._reflection, frequency_hz, temperature_c)[0]
        elif old:
            now.difference_db = _carried_db(old, now, response_db)
        now.ground_db = response_db - now.difference_db
        finding = Finding(check, frequency_hz, now, is_first=not (old or self._reflection))
        if old and old.placement_m != now.placement_m and not self.is_possible(finding, 0):
            # The monitor was moved and the source has changed, as after a repair. So the old difference is void.
            fresh = now.model_copy(update={"ground_db": response_db, "difference_db": 0.0})
            return finding._replace(anchor=fresh) if abs(response_db) < abs(now.ground_db) else finding
        return finding

    def knows_gain(self, check: CheckName, frequency_hz: float) -> bool:
        """Whether the ground's gain is known for this tone, at the monitor's present place."""
        old, now = self._old(check, frequency_hz), self.as_configured(frequency_hz)
        return self._reflection is not None or (old is not None and old.placement_m == now.placement_m)

    def last(self, check: CheckName, frequency_hz: float) -> Finding:
        """What was known before, for a tone that could not be measured."""
        old = self._old(check, frequency_hz)
        return Finding(check, frequency_hz, old or self.as_configured(frequency_hz), not (old or self._reflection))

    def find_without_monitor(self, frequency_hz: float) -> Finding | None:
        """None if the drive has changed and the sound power has not, so that one of them must be wrong."""
        now = self.as_configured(frequency_hz)
        if old := self._old("source_tone", frequency_hz):
            if _is_same_power(old, now) and now.drive_dbfs != old.drive_dbfs and self._source.powers_at_dbfs is None:
                return None
            # The rest of the anchor is kept for the day when the monitor is back.
            left_db, edit_db = left_after_edits_db(old, now), _net_edit_db(old, now)
            ground_db = old.ground_db + old.difference_db - edit_db - left_db
            edits = {"power_db": now.power_db, "drive_dbfs": now.drive_dbfs}
            now = old.model_copy(update=edits | {"difference_db": left_db, "ground_db": ground_db})
        return Finding("source_tone", frequency_hz, now, is_first=old is None)

    def is_possible(self, finding: Finding, monitor_db: float) -> bool:
        """Whether the ground can give this gain. `monitor_db` is the uncertainty of the monitor's sensitivity."""
        return (
            self._reflection is not None or self._nearest_possible_db(finding, monitor_db) == finding.anchor.ground_db
        )

    def least_difference_db(self, finding: Finding) -> float:
        """The difference, together with the part of the gain that no usual ground gives."""
        ground_db = finding.anchor.ground_db
        if self._reflection:
            return finding.anchor.difference_db
        lowest_db, highest_db = self._usual_gains_db([finding.frequency_hz])
        return finding.anchor.difference_db + ground_db - min(max(ground_db, lowest_db), highest_db)

    def common_error_db(self, findings: Sequence[Finding], monitor_db: float) -> float | None:
        """The least by which all tones together differ from the config, or None if they may agree with it.

        The ground's dips and peaks average out over the tones, so this finds a much smaller error than one tone can.
        """
        if self._reflection or not findings:
            return None
        # One wrong tone fails by itself, and must not take the others with it.
        mean_db = fmean(self._nearest_possible_db(each, monitor_db) for each in findings)
        lowest_db, highest_db = self._usual_mean_gains_db(findings)
        beyond_db = mean_db - min(max(mean_db, lowest_db), highest_db)
        return beyond_db if abs(beyond_db) > monitor_db + MARGIN_DB else None

    def keep(self, findings: Sequence[Finding], is_refuted: bool = False) -> None:
        self._state.value.anchors |= {_key(each.check, each.frequency_hz): each.anchor for each in findings}
        self._state.value.is_refuted = is_refuted
        self._state.note_change()
        self._state.save()

    def systematic_db(
        self, finding: Finding, findings: Sequence[Finding], monitor_db: float, temperature_c: float | None
    ) -> float:
        """The uncertainty of one tone's level, after the difference is corrected. `findings` are those of the shot."""
        frequency_hz, source = finding.frequency_hz, self._source
        stated_db = source.tones[source.frequencies_hz.index(frequency_hz)].uncertainty_db
        lowest_db, highest_db = self._usual_gains_db([frequency_hz])
        if self._reflection:
            _, wander_db = ground_at_monitor_db(self._reflection, frequency_hz, temperature_c)
            # The difference may be a change of the ground, such as snow, and not of the loudspeaker.
            ground_db = min(abs(finding.anchor.difference_db), highest_db - lowest_db)
            return math.hypot(stated_db, monitor_db, wander_db, ground_db)
        mean_db = fmean(each.anchor.ground_db for each in findings or [finding])
        amplifier_db = max(abs(mean_db - each) for each in self._usual_mean_gains_db(findings or [finding]))
        beyond_db = max(0, lowest_db - finding.anchor.ground_db, finding.anchor.ground_db - _HIGHEST_GAIN_DB)
        return math.hypot(stated_db, monitor_db, max(amplifier_db, beyond_db))

    def _nearest_possible_db(self, finding: Finding, monitor_db: float) -> float:
        lowest_db = self._usual_gains_db([finding.frequency_hz])[0] - self._source.tolerance_db - monitor_db
        return min(max(finding.anchor.ground_db, lowest_db, _SMALLEST_RESPONSE_DB), LARGEST_RESPONSE_DB)

    def _usual_gains_db(self, frequencies_hz: Sequence[float]) -> tuple[float, float]:
        """The range of the mean gain at these tones. It includes 0, since a loudspeaker may hardly reach the ground."""
        tones_hz = (*self._source.frequencies_hz, self._source.check_frequency_hz)
        gains_db = possible_gains_db(self._config.monitor_placement, tones_hz)
        means_db = gains_db[:, [tones_hz.index(each) for each in frequencies_hz]].mean(axis=1)
        lowest_db, highest_db = np.percentile(means_db, _USUAL_PCT).tolist()
        return min(lowest_db, 0), max(highest_db, 0)

    def _usual_mean_gains_db(self, findings: Sequence[Finding]) -> tuple[float, float]:
        lowest_db, highest_db = self._usual_gains_db([each.frequency_hz for each in findings])
        return lowest_db, max(highest_db, _HIGHEST_MEAN_GAIN_DB)

    def _old(self, check: CheckName, frequency_hz: float) -> Anchor | None:
        """A tone that is new in the config takes over the difference of the nearest one, but not its gain."""
        anchors = self._state.value.anchors
        if not anchors:
            return self._from_first_release(check, frequency_hz)
        if known := self.accepted(check, frequency_hz):
            return known
        nearest = anchors[min(anchors, key=lambda key: abs(math.log(float(key.split()[1]) / frequency_hz)))]
        taken_over = {"difference_db": nearest.difference_db, "placement_m": None}
        return self.as_configured(frequency_hz).model_copy(update=taken_over)

    def _from_first_release(self, check: CheckName, frequency_hz: float) -> Anchor | None:
        """The first release kept only a baseline, and took nearly any first response for it."""
        if self._config.monitor is None or self.is_refuted:
            return None
        old = self._store.last(Baseline, check=check, channel=self._config.monitor.name, frequency_hz=frequency_hz)
        if old is None or old.response_db is None or old.setup != self.setup(frequency_hz):
            return None
        anchor = self.as_configured(frequency_hz).model_copy(update={"ground_db": old.response_db})
        return anchor if self.is_possible(Finding(check, frequency_hz, anchor, is_first=False), 0) else None


def left_after_edits_db(old: Anchor, now: Anchor) -> float:
    """The part of a difference that new sound powers do not account for."""
    return unexplained_db(old.difference_db, _net_edit_db(old, now))


def unproven_edit_db(old: Anchor, now: Anchor) -> float:
    """The part of an edit of the monitor's sensitivity that no change of its charge injection accounts for."""
    edit_db = (now.full_scale_db or 0) - (old.full_scale_db or 0)
    if old.injection_db is None or now.injection_db is None:
        return edit_db
    return unexplained_db(edit_db, old.injection_db - now.injection_db)


def _net_edit_db(old: Anchor, now: Anchor) -> float:
    """The change of the sound power, beyond that of the drive."""
    return 0 if _is_same_power(old, now) else now.power_db - old.power_db - (now.drive_dbfs - old.drive_dbfs)


def _is_same_power(old: Anchor, now: Anchor) -> bool:
    return math.isclose(now.power_db, old.power_db, abs_tol=0.005)


def _key(check: CheckName, frequency_hz: float) -> str:
    return f"{check} {frequency_hz:g}"


def _carried_db(old: Anchor, now: Anchor, response_db: float) -> float:
    """The difference from the present config, if the gain was found under an earlier one."""
    power_edit_db, drive_edit_db = now.power_db - old.power_db, now.drive_dbfs - old.drive_dbfs
    difference_db = expected_db = old.difference_db + drive_edit_db  # from the old figure
    if old.placement_m == now.placement_m:
        change_db = response_db + power_edit_db - old.ground_db
        candidates_db = [change_db - each_db for each_db in _false_changes_db(old, now)]
        difference_db = min(candidates_db, key=lambda each: abs(each - expected_db))
    followed_db = drive_edit_db - unexplained_db(drive_edit_db, power_edit_db)
    return unexplained_db(difference_db - followed_db, power_edit_db - followed_db)


def _false_changes_db(old: Anchor, now: Anchor) -> list[float]:
    """By how much an edit of the monitor's sensitivity may have changed its readings of the same sound.

    The correction of a wrong figure changes them. The right figure for another microphone does not.
    """
    edit_db = (now.full_scale_db or 0) - (old.full_scale_db or 0)
    if edit_db and old.injection_db is not None and now.injection_db is not None:
        real_db = now.injection_db - old.injection_db
        # A calibrator can find a change of the diaphragm, which charge injection misses.
        if old.serial_number in (None, now.serial_number) and (abs(real_db) > MARGIN_DB or not old.is_calibrated):
            return [edit_db + real_db]
    return [edit_db, 0.0]
