"""What the checks of the microphones and of the source share."""

from collections import defaultdict
from collections.abc import Sequence

from daemon.records import Check, CheckStatus
from daemon.runtime.alerts import Alerts
from daemon.storage.store.store import Store
from dsp.tones.detector import Tone

_TREND_WEIGHT = 0.25
_RECENT_CHECKS = 2000  # Enough records to include the latest trend of every check.


class Trends:
    def __init__(self, store: Store) -> None:
        self._trends_db: dict[tuple[object, ...], float] = {}
        for check in reversed(store.latest(Check, _RECENT_CHECKS)):
            if check.trend_db is not None:
                self._trends_db[check.check, check.channel, check.frequency_hz] = check.trend_db

    def with_trend(self, check: Check) -> Check:
        if check.deviation_db is None or check.status not in ("baseline", "passed"):
            return check
        key = check.check, check.channel, check.frequency_hz
        before_db = self._trends_db.get(key, 0.0) if check.status == "passed" else 0.0
        self._trends_db[key] = before_db + _TREND_WEIGHT * (check.deviation_db - before_db)
        return check.model_copy(update={"trend_db": self._trends_db[key]})


def why_no_baseline(tone: Tone, tolerance_db: float) -> str | None:
    if tone.level_db is None or tone.uncertainty_db is None:
        return f"no baseline can be taken: the tone is {tone.status.replace('_', ' ')}"
    if tone.uncertainty_db > tolerance_db / 2:
        return "no baseline can be taken: the response is too weak compared with the noise"
    return None


def compare(
    tone: Tone, deviation_db: float | None, tolerance_db: float, reference: str
) -> tuple[CheckStatus, str | None]:
    if tone.status == "below_noise" and (deviation_db is None or deviation_db < -tolerance_db):
        return "failed", "no response"
    if deviation_db is None or tone.uncertainty_db is None:
        return "inconclusive", f"the tone is {tone.status.replace('_', ' ')}"
    noisy = tone.uncertainty_db > tolerance_db / 2
    if abs(deviation_db) > tolerance_db + (tone.uncertainty_db if noisy else 0):
        return "failed", f"{deviation_db:+.1f} dB from {reference}"
    return ("inconclusive", "too much noise") if noisy else ("passed", None)


def report(alerts: Alerts, checks: Sequence[Check], what: str, advice: str) -> None:
    """Raise or clear the alert of one check at one channel."""
    first, failed_hz = checks[0], defaultdict(list)
    for check in checks:
        if check.status == "failed":
            failed_hz[check.detail].append(f"{check.frequency_hz:g}")
    if failures := [f"{', '.join(tones)} Hz: {detail}" for detail, tones in failed_hz.items()]:
        alerts.set(first.check, first.channel, f"{what} failed its check ({'; '.join(failures)}). {advice}")
    elif all(check.status != "inconclusive" for check in checks):
        alerts.clear(first.check, first.channel)
