"""Checks the loudspeaker against the config, before each shot and at each of its tones."""

import math
from collections.abc import Sequence

from daemon.config.schema import Config
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.measuring.shot.power_claim import Finding, PowerClaim
from daemon.measuring.shot.verdicts import Trends, compare, report, why_no_baseline
from daemon.records import Baseline, Check, CheckName, CheckStatus
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.storage.store.store import Store
from dsp.tones.detector import Tone
from propagation.free_field import free_field_level_db

_REMEDY = "If the change is intended, run `farfield commission --redo loudspeaker`, or correct the sound powers."
_ADVICE = f"Check the amplifier, the drivers, their cables and the monitor. {_REMEDY}"
EXAMPLE_POWERS = "the sound powers in the config are only examples"

SOURCE_ALERTS = (
    AlertType(
        "source",
        "The loudspeaker's level at the 200 Hz test tone is not what the config says. Results are withheld",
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
        "they cannot be right any more, so results are withheld",
        "Run `commission`, or correct the sound powers",
    ),
)


class SourceChecks:
    def __init__(
        self, config: Config, store: Store, alerts: Alerts, sensitivities: Sensitivities, trends: Trends
    ) -> None:
        assert config.source
        self._config, self._source, self._store, self._alerts = config, config.source, store, alerts
        self._sensitivities, self._trends = sensitivities, trends
        self.claim = PowerClaim(config, store, sensitivities)
        self._before_shot: list[Finding] = []
        self._test_tone_failed = False
        if self._source.powers_are_examples:
            advice = "Run `farfield commission`, or type your own and remove source.powers_are_examples."
            alerts.set("source_power", "config", f"No shots are played, because {EXAMPLE_POWERS}. {advice}")
        else:
            alerts.clear("source_power", "config")
        if config.monitor:
            alerts.clear("source_power", "source")

    def judge(
        self,
        slot_s: float,
        check: CheckName,
        tones: Sequence[Tone],
        gains_db: Sequence[float],
        temperature_c: float | None,
    ) -> list[Check]:
        monitor = self._config.monitor
        assert monitor
        monitor_db = self._sensitivities.of(monitor).uncertainty_db
        responses_db = [self._response_db(tone, gain_db) for tone, gain_db in zip(tones, gains_db, strict=True)]
        findings = [
            None if response_db is None else self.claim.find(check, tone.frequency_hz, response_db, temperature_c)
            for tone, response_db in zip(tones, responses_db, strict=True)
        ]
        clean = [
            each
            for each, tone in zip(findings, tones, strict=True)
            if each and not why_no_baseline(tone, self._source.tolerance_db)
        ]
        possible = [each for each in clean if self.claim.is_possible(each, monitor_db)]
        common_db = self.claim.common_error_db(clean, monitor_db) if check == "source_tone" else None

        checks = []
        for tone, response_db, finding in zip(tones, responses_db, findings, strict=True):
            status, detail = self._verdict(check, tone, finding, monitor_db, common_db)
            has_difference = finding and tone.status == "measured" and self.claim.is_possible(finding, monitor_db)
            systematic_db = None
            if check == "source_tone" and status != "failed":
                known = finding if finding and has_difference else self.claim.last(check, tone.frequency_hz)
                systematic_db = self.claim.systematic_db(known, possible, monitor_db, temperature_c)
            record = Check(
                time_s=slot_s,
                check=check,
                channel=monitor.name,
                frequency_hz=tone.frequency_hz,
                status=status,
                response_db=response_db if tone.status == "measured" else None,
                deviation_db=finding.anchor.difference_db if finding and has_difference and not common_db else None,
                uncertainty_db=tone.uncertainty_db,
                detail=detail,
                systematic_uncertainty_db=systematic_db,
            )
            checks.append(self._trends.with_trend(record))
        self._remember(slot_s, check, possible, common_db is not None if clean else self.claim.is_refuted)
        self._tell(checks)
        return checks

    def judge_without_monitor(self, slot_s: float) -> list[Check]:
        """Only what is known from earlier configs can be held against this one. These checks are not stored."""
        checks, problem = [], None
        findings = [self.claim.find_without_monitor(each) for each in self._source.frequencies_hz]
        for tone, finding in zip(self._source.tones, findings, strict=True):
            difference_db = finding.anchor.difference_db if finding else math.inf
            is_failed = abs(difference_db) > self._source.tolerance_db
            if is_failed:
                problem = (
                    f"The monitor last found the source {difference_db:+.1f} dB from the config."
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
        self.claim.keep([each for each in findings if each])
        self._alerts.update("source_power", "source", problem and f"{problem} Results are withheld.")
        return checks

    def _response_db(self, tone: Tone, gain_db: float) -> float | None:
        assert self._config.monitor
        power_db = self.claim.power_db(tone.frequency_hz) + gain_db
        expected_db = free_field_level_db(power_db, 0, self._config.distance_m(self._config.monitor))
        return None if tone.level_db is None else tone.level_db - expected_db

    def _verdict(
        self, check: CheckName, tone: Tone, finding: Finding | None, monitor_db: float, common_db: float | None
    ) -> tuple[CheckStatus, str | None]:
        is_first = (finding or self.claim.last(check, tone.frequency_hz)).is_first
        if is_first and (reason := why_no_baseline(tone, self._source.tolerance_db)):
            return "failed", reason
        if finding and tone.status == "measured" and not self.claim.is_possible(finding, monitor_db):
            response_db = finding.anchor.ground_db + finding.anchor.difference_db
            return "failed", f"{response_db:+.1f} dB from the level expected for the configured sound power"
        if common_db is not None:
            return "failed", f"all tones together are at least {common_db:+.1f} dB from the configured sound powers"
        if is_first:
            return "baseline", None
        difference_db = finding.anchor.difference_db if finding else None
        return compare(tone, difference_db, self._source.tolerance_db, "the configured sound power")

    def _remember(self, slot_s: float, check: CheckName, findings: list[Finding], is_refuted: bool) -> None:
        """The test tone alone cannot show a wrong sound power, so it is remembered only with the shot's tones."""
        assert self._config.monitor
        if check == "source":
            self._before_shot = findings
            return
        kept = [] if is_refuted or not findings else [*self._before_shot, *findings]
        self.claim.keep(kept, is_refuted)
        for each in kept:
            if each.is_first:
                baseline = {"response_db": each.anchor.ground_db, "setup": self.claim.setup(each.frequency_hz)}
                key = {"check": each.check, "channel": self._config.monitor.name, "frequency_hz": each.frequency_hz}
                self._store.add(Baseline.model_validate({"time_s": slot_s} | key | baseline))
        self._before_shot = []

    def _tell(self, checks: Sequence[Check]) -> None:
        first, tolerance_db = checks[0], self._source.tolerance_db
        if first.check == "source":
            self._test_tone_failed = first.status == "failed"
        elif self._test_tone_failed:
            return  # One alert is enough.
        self._store.add(*checks)
        report(self._alerts, checks, "The source", _ADVICE)
        if first.check != "source" or first.trend_db is None:
            return
        if abs(first.trend_db) > tolerance_db / 2:
            message = (
                f"The source has drifted by {first.trend_db:+.1f} dB. Results are corrected up to {tolerance_db:g} dB."
            )
            advice = f"Check the amplifier, and the ground in front of the monitor. {_REMEDY}"
            self._alerts.set("source_drift", first.channel, f"{message} {advice}")
        elif abs(first.trend_db) < tolerance_db / 3:
            self._alerts.clear("source_drift", first.channel)
