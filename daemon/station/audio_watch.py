"""Alerts for a sound card that gives no audio or keeps losing samples, and for a computer that is too slow."""

from collections import deque
from collections.abc import Callable, Sequence

from acquisition.audio.card import AudioBlock
from acquisition.clock import Clock
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.runtime.stopwatch import Stopwatch

_MOST_BREAKS, _WITHIN_S = 10, 3600
_LONGEST_SILENCE_S = 30.0  # Opening a card may take 20 s.
_LONGEST_LAG_S, _KEPT_UP_FOR_S = 10.0, 600.0


class AudioWatch(Service):
    """`is_expected` is false while a simulation skips the audio."""

    name = "audio watch"
    alert_types = (
        AlertType(
            "audio",
            "No audio comes from the sound card, or the card reports an impossible latency",
            "Check the card, its cable and `audio.device`",
        ),
        AlertType(
            "audio_breaks",
            "The audio was interrupted ten times within an hour",
            "Check the computer's load, its power and the USB cable",
        ),
        AlertType(
            "overload",
            "The station is more than 10 s behind its audio",
            "Check the computer's load and its disk, or lower `audio.sample_rate_hz`",
        ),
    )

    def __init__(self, alerts: Alerts, clock: Clock, is_expected: Callable[[], bool] = lambda: True) -> None:
        self._alerts, self._clock, self._is_expected = alerts, clock, is_expected
        self._running, self._since_audio = Stopwatch(clock), Stopwatch(clock)
        self._since_fresh, self._since_lag = Stopwatch(clock), Stopwatch(clock)
        self._breaks_s: deque[float] = deque(maxlen=_MOST_BREAKS)

    def step(self, fault: str | None, blocks: Sequence[AudioBlock]) -> None:
        self._watch_silence(fault, blocks)
        self._watch_lag(blocks)
        self._watch_breaks(blocks)

    def _watch_silence(self, fault: str | None, blocks: Sequence[AudioBlock]) -> None:
        """Also check that audio arrives, because a card that has failed may not report a fault."""
        if blocks or not self._is_expected():
            self._since_audio.reset()
        if fault or self._since_audio.elapsed_s > _LONGEST_SILENCE_S:
            problem = fault or f"nothing has arrived for {_LONGEST_SILENCE_S:g} s"
            self._alerts.set("audio", "card", f"No audio: {problem}. Check the sound card, its cable and its name.")
        elif blocks:
            self._alerts.clear("audio", "card")

    def _watch_lag(self, blocks: Sequence[AudioBlock]) -> None:
        """Audio piles up while the loop is stalled, and comes late while the computer is too slow."""
        lag_s = sum(len(block.samples) / block.sample_rate_hz for block in blocks)
        age_s = self._clock.now_s() - blocks[-1].end_s if blocks else 0.0
        if (blocks and age_s <= _LONGEST_LAG_S) or not self._is_expected():
            self._since_fresh.reset()
        elif self._since_fresh.elapsed_s > _LONGEST_LAG_S:  # A step of the clock makes audio look old for a moment.
            lag_s = max(lag_s, age_s)
        if lag_s > _LONGEST_LAG_S:
            self._since_lag.reset()
            message = f"The station fell {lag_s:.0f} s behind its audio, so shots and levels may be lost."
            advice = "Check the computer's load and its disk, or lower audio.sample_rate_hz."
            self._alerts.set("overload", "computer", f"{message} {advice}")
        elif self._since_lag.elapsed_s > _KEPT_UP_FOR_S:
            self._alerts.clear("overload", "computer")

    def _watch_breaks(self, blocks: Sequence[AudioBlock]) -> None:
        now_s = self._running.elapsed_s
        if any(block.break_before in ("overflow", "samples_lost") for block in blocks):
            self._breaks_s.append(now_s)  # One overflow can mark several blocks.
        if len(self._breaks_s) == _MOST_BREAKS and now_s - self._breaks_s[0] < _WITHIN_S:
            message = f"The audio was interrupted {_MOST_BREAKS} times within an hour."
            self._alerts.set(
                "audio_breaks", "card", f"{message} Check the computer's load, its power and the USB cable."
            )
        elif now_s - max(self._breaks_s, default=0) > _WITHIN_S:
            self._alerts.clear("audio_breaks", "card")
