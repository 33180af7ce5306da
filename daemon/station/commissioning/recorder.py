"""Plays test signals and records every input."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, clipped_channels
from acquisition.clock import Clock, uptime
from daemon.config.site import MicrophoneConfig
from daemon.config.timeline import Span, Timeline
from daemon.errors import StationError
from daemon.station.commissioning.bench import OpenCard
from daemon.storage.store.folder import is_muted
from dsp.excerpt import Excerpt, lowest_rate_hz
from dsp.tones.detector import Tone, measure_tones

Samples = NDArray[np.float32]

TEST_S = Timeline.CHECK_S
_STEP_S = 0.2
_LEAD_S = 0.5
_TAIL_S = 0.3  # The resampler lags a little.
_LONGEST_SILENCE_S = 30.0
TRIES = 3
_DIGITAL_SILENCE = 1e-20


class Take:
    """A recording of every input. Times count from the moment at which the signals began."""

    def __init__(self, excerpt: Excerpt, start_s: float, peaks: Samples) -> None:
        self.rate_hz, self._excerpt, self._start_s, self._peaks = excerpt.rate_hz, excerpt, start_s, peaks

    def samples(self, microphone: MicrophoneConfig, span: Span) -> Samples:
        return self._excerpt.cut(microphone.input - 1, *span.shifted(-self._start_s))

    def peak(self, microphone: MicrophoneConfig) -> float:
        return float(self._peaks[microphone.input - 1])

    def level_db(self, microphone: MicrophoneConfig) -> float:
        """Of all the sound, while a signal of `TEST_S` was steady."""
        mean_square = float(np.var(self.samples(microphone, Timeline.steady_part(Span(0, TEST_S)))))
        return microphone.full_scale_db + 10 * math.log10(max(mean_square, _DIGITAL_SILENCE))

    def is_clipped(self, microphone: MicrophoneConfig) -> bool:
        return self._excerpt.is_clipped(microphone.input - 1)

    def tones(
        self, microphone: MicrophoneConfig, frequencies_hz: Sequence[float], scale_db: float | None = None
    ) -> list[Tone]:
        """The tones of a signal that lasted `TEST_S`. The default scale is the microphone's, with its correction."""
        if self.is_clipped(microphone):
            return [Tone(each_hz, "clipped") for each_hz in frequencies_hz]
        samples = self.samples(microphone, Timeline.steady_part(Span(0, TEST_S)))
        background = self.samples(microphone, Span(self._start_s, -0.2)) if self._start_s < -1 else None
        scale = microphone.scale_db(frequencies_hz) if scale_db is None else scale_db
        return measure_tones(samples, self.rate_hz, frequencies_hz, scale, background=background)


class Recorder:
    def __init__(self, opened: OpenCard, clock: Clock, data_dir: Path, sample_rate_hz: int) -> None:
        (self._card, self.switch), self._clock, self._data_dir = opened, clock, data_dir
        self.sample_rate_hz = sample_rate_hz

    def close(self) -> None:
        self._card.close()
        if self.switch:
            self.switch.set(False)

    def listen(self) -> Iterator[AudioBlock]:
        """The audio from now on. Raises StationError if none comes."""
        self._card.read()
        heard_s = uptime(self._clock).elapsed_s
        while True:
            self._clock.sleep(_STEP_S)
            if blocks := self._card.read():
                heard_s = uptime(self._clock).elapsed_s
                yield from blocks
            elif uptime(self._clock).elapsed_s - heard_s > _LONGEST_SILENCE_S:
                raise StationError(self._card.fault or "the sound card delivers no audio")

    def play(self, signals: Mapping[int, Samples], highest_hz: float, before_s: float = 0, after_s: float = 0) -> Take:
        """Play signals together, each on its output (from 1). The take begins `before_s` before them."""
        for _ in range(TRIES):
            if isinstance(outcome := self._try(signals, highest_hz, before_s, after_s), Take):
                return outcome
            self._card.silence()
            self._clock.sleep(_LEAD_S)
        raise StationError(f"the audio broke off ({outcome}) {TRIES} times in a row; is the computer too busy?")

    def _try(self, signals: Mapping[int, Samples], highest_hz: float, before_s: float, after_s: float) -> Take | str:
        blocks = self.listen()
        channels = next(blocks).samples.shape[1]
        self._require_unmuted()
        start_s = self._clock.now_s() + self._card.latency.playback_s + _LEAD_S + before_s
        for output, samples in signals.items():
            self._card.play(start_s, output - 1, samples)
        end_s = max(map(len, signals.values())) / self.sample_rate_hz + after_s
        rate_hz = lowest_rate_hz(self.sample_rate_hz, highest_hz)
        excerpt = Excerpt(self.sample_rate_hz, channels, rate_hz, before_s + end_s + 2 * _LEAD_S)
        first_s, peaks = None, np.zeros(channels, dtype=np.float32)
        for block in blocks:
            self._require_unmuted()
            if block.break_before and (first_s is not None or block.start_s > start_s - before_s):
                return block.break_before
            if block.end_s > start_s - before_s:
                first_s = block.start_s if first_s is None else first_s
                excerpt.add(block.samples, clipped_channels(block.samples))
                peaks = np.maximum(peaks, np.abs(block.samples).max(axis=0))
            if block.end_s > start_s + end_s + _TAIL_S:
                break
        assert first_s is not None
        return Take(excerpt, first_s - start_s, peaks)

    def _require_unmuted(self) -> None:
        if is_muted(self._data_dir):
            raise StationError("the station was muted")
