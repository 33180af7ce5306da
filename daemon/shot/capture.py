"""The audio of one shot, and what can be read from one microphone of it. Times are in seconds after the slot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, clipped_channels
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.shot.timeline import Span
from dsp.delay import Arrival, find_arrival
from dsp.excerpt import Excerpt
from dsp.excitation import Sweeps, effective_duration_s
from dsp.tones.detector import Tone, measure_tones, weakest_measurable_db

_LONGEST_LEAD_S = 3.0


class Capture:
    """Blocks must follow on without a break."""

    def __init__(self, config: Config, slot_s: float) -> None:
        self._config, self._timeline, self._slot_s = config, config.timeline, slot_s
        self._tones_hz = config.source.frequencies_hz if config.source else []
        self._burst_s = effective_duration_s(config.shot.tones_s)
        highest_hz = max([*self._tones_hz, config.charge_injection.frequency_hz if config.charge_injection else 0])
        inputs = max(microphone.input for microphone in config.microphones)
        self._excerpt = Excerpt(config.audio.sample_rate_hz, inputs, highest_hz, _LONGEST_LEAD_S + self._timeline.end_s)
        self._start_s = 0.0
        self._started = False

    def add(self, block: AudioBlock) -> None:
        if not self._started:
            if block.end_s <= self._slot_s:
                return
            self._started, self._start_s = True, block.start_s - self._slot_s
        self._excerpt.add(block.samples, clipped_channels(block.samples))

    def reaches(self, time_s: float) -> bool:
        return self._started and self._start_s + self._excerpt.duration_s >= time_s

    def is_clipped(self, microphone: MicrophoneConfig, span: Span) -> bool:
        return self._excerpt.is_clipped(microphone.input - 1, *span.shifted(-self._start_s))

    def injected_tone(self, microphone: MicrophoneConfig, frequency_hz: float) -> Tone:
        """It enters behind the diaphragm, so the microphone's correction does not apply."""
        span = self._timeline.steady_part(self._timeline.injection)
        return self._tones(microphone, [frequency_hz], span, microphone.full_scale_db)[0]

    def check_tone(self, microphone: MicrophoneConfig, frequency_hz: float) -> Tone:
        span = self._timeline.steady_part(self._timeline.source_check)
        scale_db = microphone.scale_db([frequency_hz])
        return self._tones(microphone, [frequency_hz], span, scale_db, self._timeline.background)[0]

    def shot_tones(self, microphone: MicrophoneConfig) -> list[Tone]:
        span = self._timeline.heard_at(self._timeline.tones, self._config.distance_m(microphone))
        scale_db = microphone.scale_db(self._tones_hz)
        return self._tones(microphone, self._tones_hz, span, scale_db, self._timeline.background, self._burst_s)

    def weakest_measurable_db(self, microphone: MicrophoneConfig) -> list[float] | None:
        background, scale_db = self._cut(microphone, self._timeline.background), microphone.scale_db(self._tones_hz)
        return weakest_measurable_db(background, self._excerpt.rate_hz, self._tones_hz, scale_db, self._burst_s)

    def arrival(self, microphone: MicrophoneConfig, sweeps: Sweeps, span: Span) -> Arrival | None:
        rate_hz = self._excerpt.rate_hz
        arrival = find_arrival(self._cut(microphone, span), rate_hz, sweeps)
        cut_from_s = self._start_s + round((span.start_s - self._start_s) * rate_hz) / rate_hz
        return replace(arrival, time_s=cut_from_s + arrival.time_s) if arrival else None

    def _tones(
        self,
        microphone: MicrophoneConfig,
        frequencies_hz: Sequence[float],
        span: Span,
        scale_db: float | NDArray[np.float64],
        background: Span | None = None,
        burst_s: float | None = None,
    ) -> list[Tone]:
        if self.is_clipped(microphone, span):
            return [Tone(frequency_hz, "clipped") for frequency_hz in frequencies_hz]
        samples, before = self._cut(microphone, span), self._cut(microphone, background) if background else None
        return measure_tones(
            samples, self._excerpt.rate_hz, frequencies_hz, scale_db, background=before, burst_s=burst_s
        )

    def _cut(self, microphone: MicrophoneConfig, span: Span) -> NDArray[np.float32]:
        return self._excerpt.cut(microphone.input - 1, *span.shifted(-self._start_s))
