"""Runs the level meter on the configured microphones, in intervals that begin at round UTC times."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from acquisition.audio.card import AudioBlock, clipped_channels
from daemon.config.schema import Config
from dsp.levels.meter import Levels, Meter


@dataclass(frozen=True)
class Interval:
    """`levels` and `clipped` have an item for each microphone."""

    start_s: float
    levels: Sequence[Levels]
    clipped: Sequence[bool]


def in_tenths(levels_db: Sequence[float | None]) -> tuple[float | None, ...]:
    return tuple(level_db and round(10 * level_db) / 10 for level_db in levels_db)


class IntervalMeter:
    def __init__(self, config: Config, interval_s: float) -> None:
        microphones = config.microphones
        self._rate_hz, self._interval_ms = config.audio.sample_rate_hz, round(1000 * interval_s)
        self._columns = [microphone.input - 1 for microphone in microphones]
        self._meter = Meter(
            self._rate_hz, [each.full_scale_db for each in microphones], [each.response for each in microphones]
        )
        self._start_s: float | None = None
        self._has_frames = False
        self._clipped = np.zeros(len(microphones), dtype=bool)

    def add(self, block: AudioBlock) -> Iterator[Interval]:
        """Yields the intervals that the block completes."""
        samples = block.samples.take(self._columns, axis=1)
        start_s, done = block.start_s if self._start_s is None else self._start_s, 0
        while done < len(samples):
            end_s = (math.floor(round(1000 * start_s) / self._interval_ms) + 1) * self._interval_ms / 1000
            boundary = max(done, round((end_s - block.start_s) * self._rate_hz))
            self._meter.add(samples[done:boundary])
            self._clipped |= clipped_channels(samples[done:boundary])
            self._start_s, self._has_frames = start_s, self._has_frames or boundary > done
            if boundary <= len(samples):
                yield from self.cut()
                self._start_s = start_s = end_s
            done = boundary

    def cut(self) -> Iterator[Interval]:
        """End the interval under way. The next begins with the next block."""
        if self._start_s is not None and self._has_frames:
            yield Interval(self._start_s, self._meter.take(), self._clipped.tolist())
        self._start_s, self._has_frames = None, False
        self._clipped[:] = False
