"""The audio of one shot, at the lowest sample rate that holds its tones."""

from collections.abc import Sequence

import numpy as np
import soxr
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, clipped_channels
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.shot.timeline import Span
from dsp.tones import Tone, measure_tones

_RATE_STEP_HZ = 6000
_RATE_PER_HIGHEST_TONE = 2.5
_LONGEST_LEAD_S = 3.0


class Capture:
    """Blocks must follow on without a break. Spans are in seconds after the slot."""

    def __init__(self, config: Config, slot_s: float) -> None:
        highest_hz = max(
            config.source.frequencies_hz[-1] if config.source else 0,
            config.charge_injection.frequency_hz if config.charge_injection else 0,
        )
        needed_hz = _RATE_STEP_HZ * int(np.ceil(_RATE_PER_HIGHEST_TONE * highest_hz / _RATE_STEP_HZ))
        self._rate_hz = min(config.audio.sample_rate_hz, needed_hz)
        self._slot_s = slot_s
        inputs = max(microphone.input for microphone in config.microphones)
        self._resampler = soxr.ResampleStream(config.audio.sample_rate_hz, self._rate_hz, inputs, quality="HQ")
        capacity = round((_LONGEST_LEAD_S + config.timeline.end_s) * self._rate_hz)
        self._samples = np.empty((inputs, capacity), dtype=np.float32)
        self._frames = 0
        self._start_s: float | None = None
        self._clippings: list[tuple[Span, NDArray[np.bool_]]] = []

    def add(self, block: AudioBlock) -> None:
        span = Span(block.start_s, block.end_s).shifted(-self._slot_s)
        if self._start_s is None:
            if span.end_s <= 0:
                return
            self._start_s = span.start_s
        if (clipped := clipped_channels(block.samples)).any():
            self._clippings.append((span, clipped))
        room = self._samples[:, self._frames :]
        resampled = self._resampler.resample_chunk(block.samples)[: room.shape[1]]
        room[:, : len(resampled)] = resampled.T
        self._frames += len(resampled)

    def reaches(self, time_s: float) -> bool:
        return self._start_s is not None and self._frame_at(time_s) <= self._frames

    def tones(
        self,
        microphone: MicrophoneConfig,
        frequencies_hz: Sequence[float],
        span: Span,
        *,
        background: Span | None = None,
        burst_s: float | None = None,
    ) -> list[Tone]:
        column = microphone.input - 1
        if any(clipped[column] and span.overlaps(when) for when, clipped in self._clippings):
            return [Tone(frequency_hz, "clipped") for frequency_hz in frequencies_hz]
        return measure_tones(
            self._cut(column, span),
            self._rate_hz,
            frequencies_hz,
            microphone.full_scale_db,
            background=self._cut(column, background) if background else None,
            burst_s=burst_s,
        )

    def _cut(self, column: int, span: Span) -> NDArray[np.float32]:
        start, end = map(self._frame_at, span)
        assert 0 <= start < end <= self._frames
        return self._samples[column, start:end]

    def _frame_at(self, time_s: float) -> int:
        assert self._start_s is not None
        return round((time_s - self._start_s) * self._rate_hz)
