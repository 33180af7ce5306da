"""UTC for every frame, from the sample count tied to the system clock.

PortAudio's own time stamps are on another clock, or read zero. A block can arrive late but never early, so the smallest
delay within a few seconds is the error of the estimated time. A small error is drift of the card's clock, and is
corrected gradually (slewed). A large error means that samples were lost without notice.
"""

from collections import deque

from acquisition.audio.card import BreakCause

_WINDOW_S = 2.0
_LARGEST_SLEW = 1e-3
_LARGEST_DRIFT_ERROR_S = 0.02
_SMALLEST_CLOCK_STEP_S = 0.05


class Timebase:
    def __init__(self, sample_rate_hz: int) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._origin_s = 0.0  # UTC of frame 0
        self._utc_less_monotonic_s: float | None = None
        self._origins_seen: deque[tuple[int, float]] = deque()  # frame, and the origin that its arrival implies
        self._settled_from_frame = 0

    def time_s(self, frame: int) -> float:
        return self._origin_s + frame / self._sample_rate_hz

    def frame_at(self, time_s: float) -> int:
        return round((time_s - self._origin_s) * self._sample_rate_hz)

    def observe(self, frame: int, utc_s: float, monotonic_s: float, overflow: bool) -> BreakCause | None:
        """Note that `frame` had been captured by this time. Returns the cause if time had to jump."""
        origin_s = utc_s - frame / self._sample_rate_hz
        previous_offset_s, self._utc_less_monotonic_s = self._utc_less_monotonic_s, utc_s - monotonic_s
        if previous_offset_s is None:
            return self._restart(frame, origin_s, "opened")
        if abs(self._utc_less_monotonic_s - previous_offset_s) > _SMALLEST_CLOCK_STEP_S:
            return self._restart(frame, origin_s, "clock_step")
        if overflow:
            # An overflow can only lose samples, so the origin never moves back, even though the blocks of a burst all
            # arrive at the same time.
            return self._restart(frame, max(origin_s, self._origin_s), "overflow")

        elapsed_s = (frame - self._origins_seen[-1][0]) / self._sample_rate_hz
        self._origins_seen.append((frame, origin_s))
        while self._origins_seen[0][0] < frame - _WINDOW_S * self._sample_rate_hz:
            self._origins_seen.popleft()
        error_s = min(seen_s for _, seen_s in self._origins_seen) - self._origin_s
        if frame < self._settled_from_frame:
            self._origin_s += error_s  # The first arrival after a break may itself have been late.
        elif abs(error_s) > _LARGEST_DRIFT_ERROR_S:
            return self._restart(frame, origin_s, "samples_lost")
        else:
            self._origin_s += max(-_LARGEST_SLEW * elapsed_s, min(error_s, _LARGEST_SLEW * elapsed_s))
        return None

    def _restart(self, frame: int, origin_s: float, cause: BreakCause) -> BreakCause:
        self._origin_s = origin_s
        self._origins_seen = deque([(frame, origin_s)])
        self._settled_from_frame = frame + round(_WINDOW_S * self._sample_rate_hz)
        return cause
