"""A sound card that is silent, or that keeps losing samples."""

from collections import deque
from collections.abc import Sequence

from acquisition.audio.card import AudioBlock
from acquisition.clock import Clock
from daemon.runtime.stopwatch import Stopwatch
from daemon.services.alerts import Alerts

_MOST_BREAKS, _WITHIN_S = 10, 3600


class AudioWatch:
    def __init__(self, alerts: Alerts, clock: Clock) -> None:
        self._alerts, self._running = alerts, Stopwatch(clock)
        self._breaks_s: deque[float] = deque(maxlen=_MOST_BREAKS)

    def step(self, fault: str | None, blocks: Sequence[AudioBlock]) -> None:
        if fault:
            self._alerts.set("audio", "card", f"No audio: {fault}. Check the sound card, its cable and its name.")
        elif blocks:
            self._alerts.clear("audio", "card")
        now_s = self._running.elapsed_s
        if any(block.break_before in ("overflow", "samples_lost") for block in blocks):
            self._breaks_s.append(now_s)  # One overflow can mark several blocks.
        if len(self._breaks_s) == _MOST_BREAKS and now_s - self._breaks_s[0] < _WITHIN_S:
            message = f"The audio broke off {_MOST_BREAKS} times within an hour."
            self._alerts.set(
                "audio_breaks", "card", f"{message} Check the computer's load, its power and the USB cable."
            )
        elif now_s - max(self._breaks_s, default=0) > _WITHIN_S:
            self._alerts.clear("audio_breaks", "card")
