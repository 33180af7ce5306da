"""Notices an acoustic calibrator on a microphone. Its alert keeps the loudspeaker silent."""

from collections.abc import Sequence

from daemon.services.alerts import Alerts
from dsp.levels.bands import NOMINAL_BANDS_HZ
from dsp.levels.meter import Levels

_BANDS = [NOMINAL_BANDS_HZ.index(band_hz) for band_hz in (250, 1000)]
_LEVELS_DB = (94, 114, 124)
_LEVEL_TOLERANCE_DB = 4.0
_PURITY_DB = 0.2
# Long enough to walk to the next microphone.
_HOLD_S = 600


def sounds_like_calibrator(levels: Levels) -> bool:
    """Nearly all of the sound lies in a calibrator's band, at a calibrator's level."""
    total_db = levels.broadband_db["lzeq_db"]
    if total_db is None or min(abs(total_db - level_db) for level_db in _LEVELS_DB) > _LEVEL_TOLERANCE_DB:
        return False
    return any((levels.band_leq_db[band] or 0) > total_db - _PURITY_DB for band in _BANDS)


class CalibratorWatch:
    def __init__(self, channels: Sequence[str], alerts: Alerts, now_s: float) -> None:
        self._alerts = alerts
        alerts.keep_only(["calibrator"], channels)
        self._last_heard_s = {channel: now_s for channel in channels if alerts.is_raised("calibrator", channel)}

    def observe(self, channel: str, time_s: float, heard: bool) -> None:
        if heard:
            self._last_heard_s[channel] = time_s
            message = f"A calibrator is on {channel}. No shots are played until 10 minutes after it is taken off."
            self._alerts.set("calibrator", channel, message)
        elif channel in self._last_heard_s and abs(time_s - self._last_heard_s[channel]) > _HOLD_S:
            del self._last_heard_s[channel]
            self._alerts.clear("calibrator", channel)
