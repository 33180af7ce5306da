"""A section of an audio stream, kept at a lower sample rate with no change of gain."""

import math

import numpy as np
import soxr
from numpy.typing import NDArray

Clipping = tuple[float, float, NDArray[np.bool_]]  # from when, until when, and in which channels

_RATE_STEP_HZ = 6000
_RATE_PER_HIGHEST_TONE = 2.5


def lowest_rate_hz(sample_rate_hz: int, highest_hz: float) -> int:
    """The rate at which to keep tones up to `highest_hz`."""
    return min(sample_rate_hz, _RATE_STEP_HZ * math.ceil(_RATE_PER_HIGHEST_TONE * highest_hz / _RATE_STEP_HZ))


class Excerpt:
    """Resampled audio, with times counted from its first sample. Audio after `capacity_s` is dropped."""

    def __init__(self, sample_rate_hz: int, channels: int, rate_hz: int, capacity_s: float) -> None:
        self.rate_hz, self.channels = rate_hz, channels
        self._input_rate_hz = sample_rate_hz
        self._resampler = soxr.ResampleStream(sample_rate_hz, self.rate_hz, channels, quality="HQ")
        self._samples = np.empty((channels, round(capacity_s * self.rate_hz)), dtype=np.float32)
        self._frames = self._input_frames = 0
        self.clippings: list[Clipping] = []

    @classmethod
    def of(cls, samples: NDArray[np.float32], rate_hz: int, clippings: list[Clipping]) -> "Excerpt":
        """Rebuild an excerpt from samples that were stored earlier. `samples` has the shape (channels, frames)."""
        excerpt = cls(rate_hz, len(samples), rate_hz, 0)
        excerpt._samples, excerpt._frames, excerpt.clippings = samples, samples.shape[1], clippings
        return excerpt

    @property
    def duration_s(self) -> float:
        """The duration kept so far. The resampler makes it lag the input a little, until the `last` block is added."""
        return self._frames / self.rate_hz

    @property
    def is_full(self) -> bool:
        return self._frames == self._samples.shape[1]

    @property
    def samples(self) -> NDArray[np.float32]:
        """The samples kept so far, with shape (channels, frames)."""
        return self._samples[:, : self._frames]

    def add(self, samples: NDArray[np.float32], clipped: NDArray[np.bool_], last: bool = False) -> None:
        """Append a block. `clipped` says which of its channels clipped, because resampling hides clipping."""
        start_s = self._input_frames / self._input_rate_hz
        self._input_frames += len(samples)
        if clipped.any():
            self.clippings.append((start_s, self._input_frames / self._input_rate_hz, clipped))
        room = self._samples[:, self._frames :]
        resampled = self._resampler.resample_chunk(samples, last)[: room.shape[1]]
        room[:, : len(resampled)] = resampled.T
        self._frames += len(resampled)

    def is_clipped(self, channel: int, start_s: float = 0, end_s: float = math.inf) -> bool:
        return any(
            clipped[channel] and from_s < end_s and start_s < until_s for from_s, until_s, clipped in self.clippings
        )

    def cut(self, channel: int, start_s: float = 0, end_s: float | None = None) -> NDArray[np.float32]:
        start, end = round(start_s * self.rate_hz), self._frames if end_s is None else round(end_s * self.rate_hz)
        if not 0 <= start < end <= self._frames:
            raise ValueError(f"{start_s} to {end_s} s is not within the excerpt")
        return self._samples[channel, start:end]
