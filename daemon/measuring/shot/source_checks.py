"""Checks the loudspeaker against the config, before each shot and at each of its tones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from daemon.config.schema import Config
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.measuring.shot.power_claim import Finding, PowerClaim
from daemon.measuring.shot.refusals import Refusals
from daemon.measuring.shot.verdicts import Trends, compare, report, why_no_baseline
from daemon.records import Baseline, Check, CheckName, CheckStatus
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.storage.store.store import Store
from dsp.tones.detector import Tone
from propagation.free_field import free_field_level_db

_REMEDY = "If the change is intended, run `farfield commission --redo loudspeaker`, or correct the sound powers."
_ADVICE = f"Check the amplifier, the drivers, their cables and the monitor. {_REMEDY}"
_CLIPPED_SINE_DB = -3.0  # relative to `full_scale_db`
EXAMPLE_POWERS = "the sound powers in the config are only examples"

SOURCE_ALERTS = (
    AlertType(
        "source",
        "The loudspeaker's level at the test tone is not what the config says. Results are withheld",
        "Check the amplifier, the drivers and the monitor microphone's position. After a repair or an intended change, "
        "run `commission --redo loudspeaker`",
    ),
    AlertType(
        "source_tone",
        "The loudspeaker's level is not what the config says, at the tones that the message names. Their results are "
        "withheld",
        "The same as for `source`",
    ),
    AlertType(
        "source_drift",
        "The loudspeaker's level has drifted by half of its tolerance. Results are corrected for it",
        "Check the amplifier, and the ground in front of the monitor microphone",
    ),
    AlertType(
        "source_power",
        "The sound powers in the config are only examples, so no shots are played. Or, without a monitor microphone, "
        "they cannot be right any more. Or the monitor's sensitivity was edited after a failed check. Results are "
        "withheld",
        "Run `commission`, correct the sound powers, or calibrate the monitor",
    ),
)


class _Reading(NamedTuple):
    """One tone at the monitor. `finding` is None if the tone has no level."""

    check: CheckName
    tone: Tone
    response_db: float | None
    finding: Finding | None
    unproven_edit_db: float | None
    is_clean: bool = False  # so well measured that it may be remembered
    is_possible: bool = False


class SourceChecks:
    def __init__(
        self, config: Config, store: Store, alerts: Alerts, sensitivities: Sensitivities, trends: Trends
    ) -> None:
        assert config.source
        self._config, self._source, self._store, self._alerts = config, config.source, store, alerts
        self._sensitivities, self._trends = sensitivities, trends
        self.claim = PowerClaim(config, store, sensitivities)
        self._refusals = Refusals(store, self.claim, self._source.frequencies_hz)
        self._before_shot: list[Finding] = []
        self._test_tone_failed = False
        if self._source.powers_are_examples:
            advice = "Run `farfield commission`, or type your own and remove source.powers_are_examples."
            alerts.set("source_power", "config", f"No shots are played, because {EXAMPLE_POWERS}. {advice}")
        else:
            alerts.clear("source_power", "config")
        if config.monitor:
            alerts.clear("source_power", "source")
        else:
            alerts.clear("source_power", "monitor")

    def judge_test_tone(self, slot_s: float, tone: Tone, temperature_c: float | None) -> Check:
        """The test tone alone cannot show a wrong sound power, so it is remembered only with the shot's tones."""
        reading = self._read("source", tone, 0, temperature_c)
        self._before_shot = _acceptable([reading])
        check = self._judge(slot_s, reading)
        if tone.status == "clipped":
            self._note_clipping(tone, temperature_c)
        self._test_tone_failed = check.status == "failed"
        self._tell([check])
        self._watch_drift(check)
        self._watch_edits()
        return check

    def judge_tones(
        self, slot_s: float, tones: Sequence[Tone], gains_db: Sequence[float], temperature_c: float | None
    ) -> list[Check]:
        readings = [self._read("source_tone", *each, temperature_c) for each in zip(tones, gains_db, strict=True)]
        clean, acceptable = [each.finding for each in readings if each.finding and each.is_clean], _acceptable(readings)
        common_db = self.claim.common_error_db(clean, self._monitor_db)
        checks = []
        for reading in readings:
            check = self._judge(slot_s, reading, common_db)
            if check.status != "failed":
                known = reading.finding if check.deviation_db is not None else None
                known = known or self.claim.last("source_tone", check.frequency_hz)
                systematic_db = self.claim.systematic_db(known, acceptable, self._monitor_db, temperature_c)
                check = check.model_copy(update={"systematic_uncertainty_db": systematic_db})
            checks.append(check)
        self._remember(slot_s, acceptable, common_db is not None if clean else self.claim.is_refuted)
        if not self._test_tone_failed:  # One alert is enough.
            self._tell(checks)
        return checks

    def judge_without_monitor(self, slot_s: float) -> list[Check]:
        """Only what is known from earlier configs can be held against this one. These checks are not stored."""
        checks, problem = [], None
        findings = [self.claim.find_without_monitor(each) for each in self._source.frequencies_hz]
        for tone, finding in zip(self._source.tones, findings, strict=True):
            difference_db = finding.anchor.difference_db if finding else math.inf
            refused_db = self._refusals.left_without_monitor_db(tone.frequency_hz)
            is_failed = refused_db is not None or abs(difference_db) > self._source.tolerance_db
            if is_failed:
                problem = (
                    f"The monitor last found the source {refused_db or difference_db:+.1f} dB from the config. "
                    "Correct the sound powers, or let a monitor check a shot."
                    if finding
                    else "source.drive_dbfs has changed, but the sound powers have not. Set source.powers_at_dbfs to "
                    "the drive at which they hold."
                )
            checks.append(
                Check(
                    time_s=slot_s,
                    check="source_tone",
                    channel="",
                    frequency_hz=tone.frequency_hz,
                    status="failed" if is_failed else "passed",
                    deviation_db=None if is_failed else difference_db,
                    uncertainty_db=0.0,
                    systematic_uncertainty_db=None if is_failed else math.hypot(tone.uncertainty_db, difference_db),
                )
            )
        self.claim.keep([each for each in findings if each], self.claim.is_refuted)
        self._alerts.update("source_power", "source", problem and f"{problem} Results are withheld.")
        return checks

    @property
    def _monitor_db(self) -> float:
        """The uncertainty of the monitor's sensitivity."""
        assert self._config.monitor
        return self._sensitivities.of(self._config.monitor).uncertainty_db

    def _read(self, check: CheckName, tone: Tone, gain_db: float, temperature_c: float | None) -> _Reading:
        assert self._config.monitor
        edit_db = self._refusals.unproven_edit_db(check, tone.frequency_hz)
        if tone.level_db is None:
            return _Reading(check, tone, None, None, edit_db)
        power_db = self.claim.power_db(tone.frequency_hz) + gain_db
        expected_db = free_field_level_db(power_db, 0, self._config.distance_m(self._config.monitor))
        response_db = tone.level_db - (edit_db or 0) - expected_db
        finding = self.claim.find(check, tone.frequency_hz, response_db, temperature_c)
        is_clean = edit_db is None and not why_no_baseline(tone, self._source.tolerance_db)
        is_possible = self.claim.is_possible(finding, self._monitor_db)
        return _Reading(check, tone, response_db, finding, edit_db, is_clean, is_possible)

    def _judge(self, slot_s: float, reading: _Reading, common_db: float | None = None) -> Check:
        assert self._config.monitor
        tone, finding = reading.tone, reading.finding
        status, detail = self._verdict(reading, common_db)
        if status in ("passed", "baseline"):
            self._refusals.note(reading.check, tone.frequency_hz, None)
        elif status == "failed" and (difference_db := self._refused_db(reading, common_db)):
            self._refusals.note(reading.check, tone.frequency_hz, difference_db)
        is_measured = tone.status == "measured"
        has_difference = is_measured and reading.is_possible and not common_db
        check = Check(
            time_s=slot_s,
            check=reading.check,
            channel=self._config.monitor.name,
            frequency_hz=tone.frequency_hz,
            status=status,
            response_db=reading.response_db if is_measured else None,
            deviation_db=finding.anchor.difference_db if finding and has_difference else None,
            uncertainty_db=tone.uncertainty_db,
            detail=detail,
        )
        return self._trends.with_trend(check)

    def _verdict(self, reading: _Reading, common_db: float | None) -> tuple[CheckStatus, str | None]:
        tone, finding = reading.tone, reading.finding
        if reading.unproven_edit_db:
            return "failed", "the monitor's new full_scale_db is not proven"
        is_first = (finding or self.claim.last(reading.check, tone.frequency_hz)).is_first
        if is_first and (reason := why_no_baseline(tone, self._source.tolerance_db)):
            return "failed", reason
        if tone.status == "below_noise" and not self.claim.knows_gain(reading.check, tone.frequency_hz):
            return "failed", "no response"  # Otherwise the silence would count as the ground's gain.
        if tone.status == "measured" and not reading.is_possible:
            return "failed", f"{reading.response_db:+.1f} dB from the level expected for the configured sound power"
        if common_db is not None:
            return "failed", f"all tones together are at least {common_db:+.1f} dB from the configured sound powers"
        if is_first:
            return "baseline", None
        difference_db = finding.anchor.difference_db if finding else None
        return compare(tone, difference_db, self._source.tolerance_db, "the configured sound power")

    def _refused_db(self, reading: _Reading, common_db: float | None) -> float | None:
        """The difference that a failed check shows. A check can also fail from noise, and then it shows none."""
        if reading.finding is None or reading.unproven_edit_db:
            return None
        least_db = self.claim.least_difference_db(reading.finding)
        is_shown = abs(least_db) > self._source.tolerance_db or not reading.is_possible
        is_upper_bound = reading.tone.status == "below_noise"
        return least_db if is_shown and not (is_upper_bound and least_db > 0) else common_db

    def _note_clipping(self, tone: Tone, temperature_c: float | None) -> None:
        """A test tone that reaches full scale may show that the source is too loud, although it has no level."""
        assert self._config.monitor
        at_least = replace(tone, level_db=self._config.monitor.full_scale_db + _CLIPPED_SINE_DB)
        difference_db = self._refused_db(self._read("source", at_least, 0, temperature_c), None)
        if difference_db and difference_db > 0:
            self._refusals.note("source", tone.frequency_hz, difference_db)

    def _remember(self, slot_s: float, findings: list[Finding], is_refuted: bool) -> None:
        assert self._config.monitor
        kept = [] if is_refuted or not findings else [*self._before_shot, *findings]
        self.claim.keep(kept, is_refuted)
        for each in kept:
            if each.is_first:
                baseline = {"response_db": each.anchor.ground_db, "setup": self.claim.setup(each.frequency_hz)}
                key = {"check": each.check, "channel": self._config.monitor.name, "frequency_hz": each.frequency_hz}
                self._store.add(Baseline.model_validate({"time_s": slot_s} | key | baseline))
        self._before_shot = []

    def _tell(self, checks: Sequence[Check]) -> None:
        self._store.add(*checks)
        report(self._alerts, checks, "The source", _ADVICE)

    def _watch_edits(self) -> None:
        edits_db = [self._refusals.unproven_edit_db("source_tone", each) for each in self._source.frequencies_hz]
        edits_db.append(self._refusals.unproven_edit_db("source", self._source.check_frequency_hz))
        problem = None
        if edit_db := next(filter(None, edits_db), None):
            problem = (
                f"The monitor's full_scale_db was changed by {edit_db:+.1f} dB after the source had failed its check. "
                "Results are withheld until you calibrate the monitor, or undo the change."
            )
        self._alerts.update("source_power", "monitor", problem)

    def _watch_drift(self, check: Check) -> None:
        tolerance_db = self._source.tolerance_db
        if check.trend_db is None:
            return
        if abs(check.trend_db) > tolerance_db / 2:
            message = (
                f"The source has drifted by {check.trend_db:+.1f} dB. Results are corrected up to {tolerance_db:g} dB."
            )
            advice = f"Check the amplifier, and the ground in front of the monitor. {_REMEDY}"
            self._alerts.set("source_drift", check.channel, f"{message} {advice}")
        elif abs(check.trend_db) < tolerance_db / 3:
            self._alerts.clear("source_drift", check.channel)


def _acceptable(readings: Sequence[_Reading]) -> list[Finding]:
    return [each.finding for each in readings if each.finding and each.is_clean and each.is_possible]
