"""The audio of one shot, and what can be read from one microphone of it. Times are in seconds after the slot."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, clipped_channels
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.config.timeline import Span
from dsp.decibels import power_db
from dsp.delay import Arrival, find_arrival
from dsp.excerpt import Excerpt, lowest_rate_hz
from dsp.excitation import Sweeps, effective_duration_s
from dsp.tones.detector import Tone, measure_tones, weakest_measurable_db
from dsp.tones.group import measure_group_tones

_LONGEST_LEAD_S = 3.0
_SETTLED_FROM_S = 1.0  # By then the time stamps are stable, even if the card was opened just before the slot.
_SILENCE_DB = -200.0
_COMPARED_HZ = (400, 1250)  # Wind and self-noise matter least here.


class Capture:
    """The blocks must be contiguous, without a break. `excerpt` has a channel for each microphone."""

    def __init__(
        self,
        config: Config,
        slot_s: float,
        recorded: tuple[Excerpt, float] | None = None,
        clock_fit: Sequence[float] | None = None,
    ) -> None:
        """To analyse an earlier capture, pass its excerpt and `start_s` as `recorded`, and its `clock_fit`."""
        self._config, self._timeline, self._slot_s = config, config.timeline, slot_s
        self._tones_hz = config.source.frequencies_hz if config.source else []
        self._burst_s = effective_duration_s(config.shot.tones_s)
        self._columns = [microphone.input - 1 for microphone in config.microphones]
        self._channels = {microphone.name: index for index, microphone in enumerate(config.microphones)}
        injected_hz = config.charge_injection.frequencies_hz if config.charge_injection else []
        card_hz, capacity_s = config.audio.sample_rate_hz, _LONGEST_LEAD_S + self._timeline.end_s
        rate_hz = lowest_rate_hz(card_hz, max(*self._tones_hz, *injected_hz, *_COMPARED_HZ))
        self.excerpt, self.start_s = recorded or (Excerpt(card_hz, len(self._columns), rate_hz, capacity_s), 0.0)
        self._started = recorded is not None
        self._groups: dict[tuple[str, ...], tuple[list[list[Tone]], list[Tone]]] = {}
        self._recorded_fit, self._frames = clock_fit, 0
        self._lags_s: list[tuple[float, float]] = []  # a time by the sample count, and how much later it really was

    @property
    def clock_fit(self) -> tuple[float, float]:
        """The card's drift and offset: a time t by its sample count is really t + drift × t + offset."""
        if len(self._lags_s) < 2:
            drift, offset_s = self._recorded_fit or (0.0, 0.0)
        else:
            drift, offset_s = statistics.linear_regression(*zip(*self._lags_s, strict=True))
        return float(drift), float(offset_s)

    def add(self, block: AudioBlock) -> None:
        if not self._started:
            if block.end_s <= self._slot_s:
                return
            self._started, self.start_s = True, block.start_s - self._slot_s
        counted_s = self.start_s + self._frames / block.sample_rate_hz
        if counted_s >= _SETTLED_FROM_S:
            self._lags_s.append((counted_s, block.start_s - self._slot_s - counted_s))
        self._frames += len(block.samples)
        samples = block.samples.take(self._columns, axis=1)
        self.excerpt.add(samples, clipped_channels(samples))

    def reaches(self, time_s: float) -> bool:
        return self._started and self.start_s + self.excerpt.duration_s >= time_s

    def is_clipped(self, microphone: MicrophoneConfig, span: Span) -> bool:
        return self.excerpt.is_clipped(self._channels[microphone.name], *span.shifted(-self.start_s))

    def injected_tones(self, microphone: MicrophoneConfig, frequencies_hz: Sequence[float]) -> list[Tone]:
        """Injected tones enter behind the diaphragm, so the microphone's correction does not apply."""
        span = self._timeline.steady_part(self._timeline.injection)
        return self._tones(microphone, frequencies_hz, span, microphone.full_scale_db)

    def background_db(self, microphone: MicrophoneConfig) -> float | None:
        """The median over half seconds and frequencies, so that a bird or hum does not affect it. None if clipped."""
        if self.is_clipped(microphone, self._timeline.background):
            return None
        samples, frames = self._cut(microphone, self._timeline.background), self.excerpt.rate_hz // 2
        pieces = samples[: len(samples) // frames * frames].reshape(-1, frames) * np.hanning(frames)
        low_hz, high_hz = _COMPARED_HZ
        level_db = power_db(float(np.median(np.abs(np.fft.rfft(pieces)[:, low_hz // 2 : high_hz // 2]) ** 2)))
        return microphone.full_scale_db + (_SILENCE_DB if level_db is None else level_db)

    def check_tone(self, microphone: MicrophoneConfig, frequency_hz: float) -> Tone:
        span = self._timeline.steady_part(self._timeline.source_check)
        scale_db = microphone.scale_db([frequency_hz])
        return self._tones(microphone, [frequency_hz], span, scale_db, self._timeline.background)[0]

    def shot_tones(self, microphone: MicrophoneConfig) -> list[Tone]:
        span = self._span_of_tones(microphone)
        if microphone.combined and not self.is_clipped(microphone, span):
            # The members are analysed together, so that the combined result costs little more.
            members = [each for each in self._members(microphone) if not self.is_clipped(each, span)]
            return self._group_tones(members)[0][members.index(microphone)]
        scale_db = microphone.scale_db(self._tones_hz)
        return self._tones(microphone, self._tones_hz, span, scale_db, self._timeline.background, self._burst_s)

    def combined_tones(self, members: Sequence[MicrophoneConfig]) -> list[Tone]:
        return self._group_tones(members)[1] if len(members) > 1 else self.shot_tones(members[0])

    def weakest_measurable_db(self, microphone: MicrophoneConfig) -> list[float] | None:
        background, scale_db = self._cut(microphone, self._timeline.background), microphone.scale_db(self._tones_hz)
        return weakest_measurable_db(background, self.excerpt.rate_hz, self._tones_hz, scale_db, self._burst_s)

    def arrival(self, microphone: MicrophoneConfig, sweeps: Sweeps, span: Span) -> Arrival | None:
        rate_hz = self.excerpt.rate_hz
        arrival = find_arrival(self._cut(microphone, span), rate_hz, sweeps)
        if arrival is None:
            return None
        counted_s = self.start_s + round((span.start_s - self.start_s) * rate_hz) / rate_hz + arrival.time_s
        drift, offset_s = self.clock_fit
        return replace(arrival, time_s=counted_s + drift * counted_s + offset_s)

    def _members(self, microphone: MicrophoneConfig) -> list[MicrophoneConfig]:
        """The microphones that are combined with this one, itself included."""
        found = (each.members for each in self._config.combinations if each.name == microphone.combined)
        return next(found, [microphone])

    def _span_of_tones(self, microphone: MicrophoneConfig) -> Span:
        distance_m = statistics.fmean(map(self._config.distance_m, self._members(microphone)))
        return self._timeline.heard_at(self._timeline.tones, distance_m)

    def _group_tones(self, members: Sequence[MicrophoneConfig]) -> tuple[list[list[Tone]], list[Tone]]:
        if (names := tuple(each.name for each in members)) not in self._groups:
            self._groups[names] = measure_group_tones(
                [self._cut(each, self._span_of_tones(each)) for each in members],
                self.excerpt.rate_hz,
                self._tones_hz,
                [each.scale_db(self._tones_hz) for each in members],
                backgrounds=[self._cut(each, self._timeline.background) for each in members],
                burst_s=self._burst_s,
            )
        return self._groups[names]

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
            samples, self.excerpt.rate_hz, frequencies_hz, scale_db, background=before, burst_s=burst_s
        )

    def _cut(self, microphone: MicrophoneConfig, span: Span) -> NDArray[np.float32]:
        return self.excerpt.cut(self._channels[microphone.name], *span.shifted(-self.start_s))
