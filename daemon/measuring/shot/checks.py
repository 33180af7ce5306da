"""Checks the microphones and the source against their baselines.

A baseline is the first clean response. It is never updated automatically, because that would hide a slow decline.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.measuring.shot.capture import Capture
from daemon.measuring.shot.neighbours import differences_db
from daemon.records import Baseline, Check, CheckName, CheckStatus
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.storage.store.store import Store
from dsp.tones.detector import Tone
from propagation.free_field import free_field_level_db

_SINE_RMS_DB = -10 * math.log10(2)
# The ground can add 6 dB at the monitor, or cancel much of a tone. Beyond this the configured power is wrong.
_PLAUSIBLE_SOURCE_DB = (-20.0, 9.0)
_TREND_WEIGHT = 0.25
_RECENT_CHECKS = 2000  # Enough records to include the latest trend of every check.
_REMEDY = "If the change is intended, run `farfield rebaseline`."

CHECK_ALERTS = (
    AlertType(
        "charge_injection",
        "A microphone's response to the injected test signal has changed. Its results are withheld",
        "Check the capsule, the preamplifier and the cable. If all microphones fail, check the test signal and "
        "its relay. After a repair, run `rebaseline`",
    ),
    AlertType(
        "neighbours",
        "A microphone's level differs too much from the microphones beside it. Its results are withheld",
        "Look for a calibrator, cap, ice or snow on it, and check its `full_scale_db`",
    ),
    AlertType(
        "source",
        "The loudspeaker's level has changed at the 200 Hz test tone. Results are withheld",
        "Check the amplifier, the drivers and the monitor microphone's position. After a repair, run `rebaseline`",
    ),
    AlertType(
        "source_tone",
        "The loudspeaker's level has changed at the tones that the message names. Their results are withheld",
        "The same as for `source`",
    ),
    AlertType(
        "source_drift",
        "The loudspeaker's level has drifted by half of its tolerance. Results are corrected for it",
        "Check the amplifier, and the ground in front of the monitor microphone",
    ),
)


class _Expectation(NamedTuple):
    check: CheckName
    channel: str
    setup: str
    reference_db: float  # the level that counts as a response of 0 dB
    tolerance_db: float
    plausible_db: tuple[float, float] = (-math.inf, math.inf)


class Checks:
    def __init__(self, config: Config, store: Store, alerts: Alerts) -> None:
        self._config, self._store, self._alerts = config, store, alerts
        self._trends_db: dict[tuple[object, ...], float] = {}
        for check in reversed(store.latest(Check, _RECENT_CHECKS)):
            if check.trend_db is not None:
                self._trends_db[check.check, check.channel, check.frequency_hz] = check.trend_db
        channels = [microphone.name for microphone in config.microphones]
        alerts.keep_only(["charge_injection"], channels if config.charge_injection else [])
        alerts.keep_only(["neighbours"], [each.name for group in config.neighbourhoods for each in group])
        alerts.keep_only(["source", "source_tone", "source_drift"], [config.monitor.name] if config.monitor else [])

    def microphone_failed(self, name: str) -> bool:
        """Whether the microphone failed its last conclusive checks, which may be from before a restart."""
        return self._alerts.is_raised("charge_injection", name) or self._alerts.is_raised("neighbours", name)

    def judge_injection(self, slot_s: float, microphone: MicrophoneConfig, tones: Sequence[Tone]) -> None:
        injection = self._config.charge_injection
        assert injection
        # Relative to full scale, so that a new calibration leaves the baseline as it is.
        reference_db = microphone.full_scale_db + injection.tone_dbfs + _SINE_RMS_DB
        expectation = _Expectation(
            "charge_injection", microphone.name, f"input {microphone.input}", reference_db, injection.tolerance_db
        )
        advice = f"Check its capsule, preamplifier and cable, and the stimulus. {_REMEDY}"
        checks = [self._judge(slot_s, expectation, tone) for tone in tones]
        self._report(checks, f"Microphone {microphone.name}", advice)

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
        self, slot_s: float, check: CheckName, tones: Sequence[Tone], gains_db: Sequence[float]
    ) -> list[Check]:
        """`tones` were measured at the monitor microphone, and were played at `gains_db` above the drive level."""
        source, monitor = self._config.source, self._config.monitor
        assert source and monitor
        distance_m = self._config.distance_m(monitor)
        radiated_db = [tone.sound_power_db + tone.directivity_db for tone in source.tones]
        results = []
        for tone, gain_db in zip(tones, gains_db, strict=True):
            power_db = float(np.interp(tone.frequency_hz, source.frequencies_hz, radiated_db))
            expectation = _Expectation(
                check,
                monitor.name,
                f"{power_db:.2f} dB at {distance_m:.2f} m",
                free_field_level_db(power_db + gain_db, 0, distance_m),
                source.tolerance_db,
                _PLAUSIBLE_SOURCE_DB,
            )
            results.append(self._judge(slot_s, expectation, tone))
        self._report(
            results, "The source", f"Check the amplifier, the drivers, their cables and the monitor. {_REMEDY}"
        )
        if check == "source" and (trend_db := results[0].trend_db) is not None:
            self._watch_drift(monitor.name, trend_db, source.tolerance_db)
        return results

    def _watch_drift(self, monitor: str, trend_db: float, tolerance_db: float) -> None:
        if abs(trend_db) > tolerance_db / 2:
            message = f"The source has drifted by {trend_db:+.1f} dB. Results are corrected up to {tolerance_db:g} dB."
            advice = f"Check the amplifier, and the ground in front of the monitor. {_REMEDY}"
            self._alerts.set("source_drift", monitor, f"{message} {advice}")
        elif abs(trend_db) < tolerance_db / 3:
            self._alerts.clear("source_drift", monitor)

    def _judge(self, slot_s: float, expected: _Expectation, tone: Tone) -> Check:
        key: dict[str, Any] = {"check": expected.check, "channel": expected.channel, "frequency_hz": tone.frequency_hz}
        stored = self._store.last(Baseline, **key)
        baseline_db = stored.response_db if stored and stored.setup == expected.setup else None
        response_db = None if tone.level_db is None else tone.level_db - expected.reference_db
        if baseline_db is None:
            status, detail = _judge_first(expected, tone, response_db)
        else:
            status, detail = _compare(expected, tone, None if response_db is None else response_db - baseline_db)
        if status == "baseline":
            baseline_db = response_db
            self._store.add(Baseline(time_s=slot_s, **key, response_db=response_db, setup=expected.setup))
        if tone.status != "measured":
            response_db = None
        deviation_db = None if response_db is None or baseline_db is None else response_db - baseline_db
        trend_db = None
        if deviation_db is not None and status in ("baseline", "passed"):
            before_db = self._trends_db.get(tuple(key.values()), 0.0) if status == "passed" else 0.0
            trend_db = self._trends_db[tuple(key.values())] = before_db + _TREND_WEIGHT * (deviation_db - before_db)
        check = Check(
            time_s=slot_s,
            **key,
            status=status,
            response_db=response_db,
            deviation_db=deviation_db,
            trend_db=trend_db,
            uncertainty_db=tone.uncertainty_db,
            detail=detail,
        )
        self._store.add(check)
        return check

    def _report(self, checks: Sequence[Check], what: str, advice: str) -> None:
        first = checks[0]
        if failures := [f"{check.frequency_hz:g} Hz: {check.detail}" for check in checks if check.status == "failed"]:
            self._alerts.set(first.check, first.channel, f"{what} failed its check ({'; '.join(failures)}). {advice}")
        elif all(check.status != "inconclusive" for check in checks):
            self._alerts.clear(first.check, first.channel)


def may_be_too_loud(check: Check, tone: Tone) -> bool:
    """Whether the source check forbids the shot."""
    if tone.status == "clipped":
        return True
    if check.status != "failed" or check.response_db is None:
        return False
    return check.response_db > _PLAUSIBLE_SOURCE_DB[1] if check.deviation_db is None else check.deviation_db > 0


def _judge_first(expected: _Expectation, tone: Tone, response_db: float | None) -> tuple[CheckStatus, str | None]:
    if response_db is None or tone.uncertainty_db is None:
        return "failed", f"no baseline can be taken: the tone is {tone.status.replace('_', ' ')}"
    if tone.uncertainty_db > expected.tolerance_db / 2:
        return "failed", "no baseline can be taken: the response is too weak compared with the noise"
    if not expected.plausible_db[0] <= response_db <= expected.plausible_db[1]:
        return "failed", f"{response_db:+.1f} dB from the level expected for the configured sound power"
    return "baseline", None


def _compare(expected: _Expectation, tone: Tone, deviation_db: float | None) -> tuple[CheckStatus, str | None]:
    if tone.status == "below_noise" and (deviation_db is None or deviation_db < -expected.tolerance_db):
        return "failed", "no response"
    if deviation_db is None or tone.uncertainty_db is None:
        return "inconclusive", f"the tone is {tone.status.replace('_', ' ')}"
    noisy = tone.uncertainty_db > expected.tolerance_db / 2
    if abs(deviation_db) > expected.tolerance_db + (tone.uncertainty_db if noisy else 0):
        return "failed", f"{deviation_db:+.1f} dB from its baseline"
    return ("inconclusive", "too much noise") if noisy else ("passed", None)
