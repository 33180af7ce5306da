"""Checks the microphones against their baselines and their neighbours, and hands the source to `SourceChecks`.

A baseline is the first clean response. It is never updated automatically, because that would hide a slow decline.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.measuring.shot.capture import Capture
from daemon.measuring.shot.neighbours import differences_db
from daemon.measuring.shot.power_claim import LARGEST_RESPONSE_DB
from daemon.measuring.shot.source_checks import SOURCE_ALERTS, SourceChecks
from daemon.measuring.shot.verdicts import Trends, compare, report, why_no_baseline
from daemon.records import Baseline, Check, CheckName, CheckStatus
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.storage.store.store import Store
from dsp.tones.detector import Tone

_SINE_RMS_DB = -10 * math.log10(2)

CHECK_ALERTS = (
    AlertType(
        "charge_injection",
        "A microphone's response to the injected test signal has changed. Its results are withheld",
        "Check the capsule, the preamplifier and the cable. If all microphones fail, check the test signal and "
        "its relay. After a repair, run `calibrate` and `rebaseline`",
    ),
    AlertType(
        "neighbours",
        "A microphone's level differs too much from the microphones beside it. Its results are withheld",
        "Look for a calibrator, cap, ice or snow on it, and check its `full_scale_db`",
    ),
    *SOURCE_ALERTS,
)


class Checks:
    def __init__(
        self, config: Config, store: Store, alerts: Alerts, sensitivities: Sensitivities | None = None
    ) -> None:
        self._config, self._store, self._alerts, self._trends = config, store, alerts, Trends(store)
        self.sensitivities = sensitivities or Sensitivities(config, store)
        self.source = (
            SourceChecks(config, store, alerts, self.sensitivities, self._trends) if config.loudspeaker else None
        )
        channels = [microphone.name for microphone in config.microphones]
        alerts.keep_only(["charge_injection"], channels if config.charge_injection else [])
        alerts.keep_only(["neighbours"], [each.name for group in config.neighbourhoods for each in group])
        alerts.keep_only(["source", "source_tone", "source_drift"], [config.monitor.name] if config.monitor else [])
        if not config.loudspeaker:
            alerts.keep_only(["source_power"], [])

    @property
    def monitor_is_usable(self) -> bool:
        monitor = self._config.monitor
        return bool(monitor and not self.microphone_failed(monitor.name) and not self.sensitivities.of(monitor).problem)

    def microphone_failed(self, name: str) -> bool:
        """Whether the microphone failed its last conclusive checks, which may be from before a restart."""
        return self._alerts.is_raised("charge_injection", name) or self._alerts.is_raised("neighbours", name)

    def judge_injection(self, slot_s: float, microphone: MicrophoneConfig, tones: Sequence[Tone]) -> None:
        injection = self._config.charge_injection
        assert injection
        # Relative to full scale, so that a new calibration leaves the baseline as it is.
        reference_db = microphone.full_scale_db + injection.tone_dbfs + _SINE_RMS_DB
        checks = [self._judge(slot_s, microphone, tone, reference_db, injection.tolerance_db) for tone in tones]
        advice = "Check its capsule, preamplifier and cable, and the stimulus."
        remedy = "After a repair, run `farfield calibrate` and `farfield rebaseline`."
        report(self._alerts, checks, f"Microphone {microphone.name}", f"{advice} {remedy}")
        responses_db = {
            check.frequency_hz: check.response_db
            for check, tone in zip(checks, tones, strict=True)
            if check.response_db is not None and not why_no_baseline(tone, injection.tolerance_db)
        }
        had_problem = self.sensitivities.of(microphone).problem
        accepted = not self._alerts.is_raised("charge_injection", microphone.name)
        self.sensitivities.note_injection(microphone, responses_db, accepted)
        if (problem := self.sensitivities.of(microphone).problem) or had_problem:
            self._alerts.update("calibration", microphone.name, problem)

    def judge_neighbours(self, slot_s: float, capture: Capture, tones: Mapping[str, Sequence[Tone]]) -> None:
        """Compare each microphone with its neighbours.

        This finds what charge injection cannot: something on the diaphragm, such as a calibrator or ice.
        """
        tolerance_db = self._config.calibration.neighbour_tolerance_db
        for group in self._config.neighbourhoods:
            usable = [each for each in group if not self._alerts.is_raised("charge_injection", each.name)]
            backgrounds_db = {each.name: capture.background_db(each) for each in usable}
            for name, difference_db in differences_db(backgrounds_db, tones, tolerance_db).items():
                detail = f"{difference_db:+.1f} dB from its neighbours" if abs(difference_db) > tolerance_db else None
                self._store.add(
                    Check(
                        time_s=slot_s,
                        check="neighbours",
                        channel=name,
                        frequency_hz=0,
                        status="failed" if detail else "passed",
                        response_db=difference_db,
                        detail=detail,
                    )
                )
                advice = "Check for a calibrator, a cap, ice or snow on it, and its full_scale_db."
                self._alerts.update("neighbours", name, detail and f"Microphone {name} reads {detail}. {advice}")

    def judge_source(
        self,
        slot_s: float,
        check: CheckName,
        tones: Sequence[Tone],
        gains_db: Sequence[float],
        temperature_c: float | None = None,
    ) -> list[Check]:
        """`tones` were measured at the monitor microphone, and were played at `gains_db` above the drive level."""
        assert self.source
        if check == "source":
            return [self.source.judge_test_tone(slot_s, tone, temperature_c) for tone in tones]
        return self.source.judge_tones(slot_s, tones, gains_db, temperature_c)

    def _judge(
        self, slot_s: float, microphone: MicrophoneConfig, tone: Tone, reference_db: float, tolerance_db: float
    ) -> Check:
        key: dict[str, Any] = {
            "check": "charge_injection",
            "channel": microphone.name,
            "frequency_hz": tone.frequency_hz,
        }
        stored, setup = self._store.last(Baseline, **key), f"input {microphone.input}"
        baseline_db = stored.response_db if stored and stored.setup == setup else None
        response_db = None if tone.level_db is None else tone.level_db - reference_db
        status: CheckStatus
        if baseline_db is not None:
            deviation_db = None if response_db is None else response_db - baseline_db
            status, detail = compare(tone, deviation_db, tolerance_db, "its baseline")
        elif detail := why_no_baseline(tone, tolerance_db):
            status, deviation_db = "failed", None
        else:
            status, deviation_db = "baseline", 0.0
            self._store.add(Baseline(time_s=slot_s, **key, response_db=response_db, setup=setup))
        is_measured = tone.status == "measured"
        check = Check(
            time_s=slot_s,
            **key,
            status=status,
            response_db=response_db if is_measured else None,
            deviation_db=deviation_db if is_measured else None,
            uncertainty_db=tone.uncertainty_db,
            detail=detail,
        )
        self._store.add(check := self._trends.with_trend(check))
        return check


def forget_baselines(store: Store, baselines: Sequence[Baseline], time_s: float) -> int:
    """Make charge injection take these baselines again, and count them. The source is held against the config."""
    injected = [each for each in baselines if each.check == "charge_injection"]
    store.add(*(each.model_copy(update={"time_s": time_s, "response_db": None}) for each in injected))
    return len(injected)


def may_be_too_loud(check: Check, tone: Tone) -> bool:
    """Whether the source check forbids the shot."""
    if tone.status == "clipped":
        return True
    if check.status != "failed" or check.response_db is None:
        return False
    return check.response_db > LARGEST_RESPONSE_DB if check.deviation_db is None else check.deviation_db > 0
