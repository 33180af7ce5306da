"""Scheduled playback, with the last safety checks before the loudspeaker. Real and simulated cards both use it."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from acquisition.errors import AcquisitionError

FADE_OUT_S = 0.1
FED_WITHIN_S = 3.0  # Longer than a step of the station's loop on a small computer with a slow disk.


class PlaybackRefusedError(AcquisitionError):
    """A signal was not scheduled, and nothing of it will sound."""


def require_within_ceiling(peak_limits: Mapping[int, float], output: int, samples: NDArray[np.float32]) -> None:
    peak, limit = float(np.abs(samples).max()), peak_limits.get(output, 0.0)
    if not peak <= limit:  # Written so that NaN is refused too.
        raise PlaybackRefusedError(f"a peak of {peak:.4g} is above the ceiling of output {output + 1}, {limit:.4g}")


@dataclass(frozen=True, eq=False)
class Playback:
    start_frame: int
    output: int
    samples: NDArray[np.float32]

    @property
    def end_frame(self) -> int:
        return self.start_frame + len(self.samples)


class Player:
    """Holds the scheduled signals. An output that has no peak limit stays silent.

    If `feed` is not called for `fed_within_s`, the player interrupts its signals by itself. That time is counted in
    frames, so it needs no other thread and no clock.
    """

    def __init__(self, sample_rate_hz: int, peak_limits: Mapping[int, float], fed_within_s: float = math.inf) -> None:
        self._peak_limits = dict(peak_limits)
        self._fade = np.cos(np.linspace(0, np.pi / 2, round(FADE_OUT_S * sample_rate_hz), dtype=np.float32)) ** 2
        # The audio callback takes this lock, so nothing slow may happen under it.
        self._lock = threading.RLock()
        self._next_frame = self._fed_frame = 0
        self._fed_within_frames = fed_within_s * sample_rate_hz
        self._interrupted = self._silenced = False
        self.scheduled: list[Playback] = []

    def schedule(self, playback: Playback) -> None:
        require_within_ceiling(self._peak_limits, playback.output, playback.samples)
        with self._lock:
            if playback.start_frame < self._next_frame:
                raise PlaybackRefusedError("the signal's start time has passed")
            if any(old.output == playback.output and old.end_frame > playback.start_frame for old in self.scheduled):
                raise PlaybackRefusedError(f"output {playback.output + 1} is busy at that time")
            self.scheduled.append(playback)
            self._silenced = False
            self.feed()

    def feed(self) -> None:
        """Reset the watchdog: note that the station is still in control."""
        self._fed_frame = self._next_frame

    def interrupt(self) -> None:
        """Fade out although the station did not ask for it. The station learns of this from `take_interruption`."""
        with self._lock:
            self._interrupted |= bool(self.scheduled) and not self._silenced  # A fade is not interrupted again.
            self.silence()

    def take_interruption(self) -> bool:
        """Whether a signal was interrupted since the last call."""
        with self._lock:
            interrupted, self._interrupted = self._interrupted, False
        return interrupted

    def silence(self) -> None:
        """Fade out the signals that have started, and drop those that have not."""
        with self._lock:
            if not self._silenced:  # A second call must not cut the fade short.
                self.scheduled = [self._faded(old) for old in self.scheduled if old.start_frame < self._next_frame]
            self._silenced = True

    def fill(self, first_frame: int, outputs: NDArray[np.float32]) -> None:
        """Write the frames from `first_frame` on into `outputs`, (frames, channels)."""
        outputs.fill(0)
        end_frame = first_frame + len(outputs)
        with self._lock:
            if self.scheduled and first_frame - self._fed_frame > self._fed_within_frames:
                self.interrupt()
            for playback in self.scheduled:
                start, end = max(first_frame, playback.start_frame), min(end_frame, playback.end_frame)
                if start < end:
                    part = playback.samples[start - playback.start_frame : end - playback.start_frame]
                    outputs[start - first_frame : end - first_frame, playback.output] = part
            self.scheduled = [playback for playback in self.scheduled if playback.end_frame > end_frame]
            self._next_frame = end_frame

    def _faded(self, playback: Playback) -> Playback:
        rest = playback.samples[self._next_frame - playback.start_frame :][: len(self._fade)]
        if len(rest) < len(self._fade):
            return playback
        return replace(playback, start_frame=self._next_frame, samples=rest * self._fade)
