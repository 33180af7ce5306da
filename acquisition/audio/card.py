"""The interface of a sound card, real or simulated."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

BreakCause = Literal["opened", "overflow", "samples_lost", "clock_step", "skipped", "late_playback", "silenced"]

# Converters saturate a little below full scale, some of them several steps of 16 bits below.
CLIPPING_THRESHOLD = 0.999


def clipped_channels(samples: NDArray[np.floating]) -> NDArray[np.bool_]:
    """For (frames, channels), whether each channel reached full scale."""
    # The overall extremes are many times quicker to find than those of each column.
    if samples.min(initial=0) > -CLIPPING_THRESHOLD and samples.max(initial=0) < CLIPPING_THRESHOLD:
        return np.zeros(samples.shape[1], dtype=bool)
    return np.asarray((np.abs(samples) >= CLIPPING_THRESHOLD).any(axis=0))


@dataclass(frozen=True)
class AudioBlock:
    """Samples of all inputs as (frames, channels), with the UTC time of the first frame.

    `break_before` says why this block does not follow on from the previous one.
    """

    start_s: float
    sample_rate_hz: int
    samples: NDArray[np.float32]
    break_before: BreakCause | None = None

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) / self.sample_rate_hz


class Latency(NamedTuple):
    """The card's latencies, as the driver reports them or, on ALSA, measures them.

    The times of blocks and of playback are already corrected for these latencies.
    """

    capture_s: float = 0.0
    playback_s: float = 0.0


class SoundCard(Protocol):
    """Inputs and outputs on one sample clock. No method waits for the hardware."""

    @property
    def fault(self) -> str | None:
        """Why no audio is arriving, or None."""
        ...

    @property
    def latency(self) -> Latency: ...

    def read(self) -> list[AudioBlock]:
        """Everything captured since the last call.

        Without a call for `FED_WITHIN_S`, the card fades out by itself, and a later block has the break `silenced`.
        """
        ...

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        """Play on one output (from 0) at a UTC time, or raise PlaybackRefusedError.

        A signal that reaches the card too late is not played, and the next block then has a break.
        """
        ...

    def silence(self) -> None:
        """Fade out what is playing and forget what is scheduled."""
        ...

    def close(self) -> None: ...
