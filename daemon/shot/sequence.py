"""One slot from beginning to end: checks, background, tones, sweeps and analysis.

The sequence is a generator. Each `yield` waits until the audio up to that time after the slot has been captured.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from acquisition.audio.card import AudioBlock, SoundCard
from acquisition.ports.port import Switch
from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.records import Check, Excess, Transmission
from daemon.services.activity import ActivityLog
from daemon.services.predictions import PredictionService
from daemon.services.weather import WeatherService
from daemon.shot.capture import Capture
from daemon.shot.checks import Checks, may_be_too_loud
from daemon.shot.excess import Emission, Reception, emission, excess_record
from daemon.shot.power import choose_step_db
from daemon.shot.signals import EXCITATION_VERSION, Signals
from daemon.shot.timeline import Span
from daemon.store.store import Store
from dsp.excitation import effective_duration_s
from dsp.tones import Tone
from propagation.air import Air


class ShotAbortedError(Exception):
    """The shot must not go on, for the reason in the message."""


@dataclass(frozen=True)
class Rig:
    """What a shot works with."""

    config: Config
    signals: Signals
    card: SoundCard
    switch: Switch | None
    store: Store
    checks: Checks
    activity: ActivityLog
    weather: WeatherService
    predictions: PredictionService


class Shot:
    def __init__(self, rig: Rig, slot_s: float) -> None:
        self.slot_s = slot_s
        self._rig, self._config, self._timeline = rig, rig.config, rig.config.timeline
        self._capture = Capture(rig.config, slot_s)
        self._sequence = self._run()
        self._waiting_for_s: float | None = None
        self._step_db: float | None = None
        self._wind_speed_m_s: float | None = None

    def advance(self, blocks: Sequence[AudioBlock]) -> bool:
        """Go as far as the audio allows. Returns whether the shot is complete."""
        for block in blocks:
            if block.break_before and block.end_s > self.slot_s - self._timeline.ARMING_S:
                raise ShotAbortedError(f"the audio broke off ({block.break_before})")
            self._capture.add(block)
        while self._waiting_for_s is None or self._capture.reaches(self._waiting_for_s):
            self._waiting_for_s = next(self._sequence, None)
            if self._waiting_for_s is None:
                return True
        return False

    def transmission(self, status: Literal["sent", "aborted"], reason: str | None = None) -> Transmission:
        began = self._step_db is not None
        return Transmission(
            time_s=self.slot_s,
            status=status,
            reason=reason,
            power_step_db=self._step_db,
            wind_speed_m_s=self._wind_speed_m_s,
            tones_offset_s=self._timeline.tones.start_s if began else None,
            excitation_version=EXCITATION_VERSION if began else None,
        )

    def _run(self) -> Iterator[float]:
        yield from self._check_microphones()
        if self._config.source is None:
            return
        source_check = yield from self._check_source()
        step_db = self._transmit(source_check)
        yield self._timeline.end_s

        weather = self._rig.weather.now()
        results = list(self._results(self._emissions(step_db, source_check), weather.air))
        self._rig.store.add(self.transmission("sent"), *results)
        self._rig.predictions.submit(results, weather)

    def _check_microphones(self) -> Iterator[float]:
        injection, span = self._config.charge_injection, self._timeline.injection
        if injection is None:
            return
        self._note_activity("check", Span(-self._timeline.ARMING_S, self._timeline.background.start_s))
        if self._rig.switch:
            self._rig.switch.set(True)
        self._rig.card.play(self.slot_s + span.start_s, injection.output - 1, self._rig.signals.stimulus)
        yield span.end_s
        if self._rig.switch:
            self._rig.switch.set(False)
        for microphone in self._config.microphones:
            (tone,) = self._capture.tones(microphone, [injection.frequency_hz], self._timeline.steady_part(span))
            self._rig.checks.judge_injection(self.slot_s, microphone, tone)

    def _check_source(self) -> Generator[float, None, Check | None]:
        """Returns None if there is no monitor, or if the monitor has failed its own check."""
        source, monitor, span = self._config.source, self._config.monitor, self._timeline.source_check
        assert source
        steady = self._timeline.steady_part(span)
        if monitor is None or self._rig.checks.microphone_failed(monitor.name):
            yield steady.end_s
            return None
        self._note_activity("check", Span(span.start_s, span.end_s + self._timeline.last_arrival_s))
        self._rig.card.play(self.slot_s + span.start_s, source.output - 1, self._rig.signals.check_tone)
        yield steady.end_s
        tones = self._capture.tones(monitor, [source.check_frequency_hz], steady, background=self._timeline.background)
        (check,) = self._rig.checks.judge_source(self.slot_s, "source", tones, step_db=0)
        if may_be_too_loud(check, tones[0]):
            raise ShotAbortedError(f"the source may be too loud ({check.detail})")
        return check

    def _transmit(self, source_check: Check | None) -> float:
        source, power, timeline = self._config.source, self._config.power, self._timeline
        assert source and power
        sounding = Span(timeline.tones.start_s, timeline.sweeps.end_s).shifted(self.slot_s)
        self._wind_speed_m_s = self._rig.weather.now().wind_speed_m_s
        step_db = power.steps_db[0]
        if self._config.monitor is None or (source_check and source_check.status in ("passed", "baseline")):
            step_db = choose_step_db(power, self._wind_speed_m_s, sounding, self._config.station.time_zone)
        self._note_activity("shot", Span(timeline.tones.start_s, timeline.end_s))
        for span, samples in zip((timeline.tones, timeline.sweeps), self._rig.signals.shot(step_db), strict=True):
            self._rig.card.play(self.slot_s + span.start_s, source.output - 1, samples)
            self._step_db = step_db
        return step_db

    def _emissions(self, step_db: float, source_check: Check | None) -> list[Emission]:
        source, monitor = self._config.source, self._config.monitor
        assert source
        nominal = [emission(tone, step_db, None, source.tolerance_db) for tone in source.tones]
        if monitor is None:
            return nominal
        if source_check is None or source_check.status == "failed":
            return [replace(sent, faulty=True) for sent in nominal]
        checks = self._rig.checks.judge_source(self.slot_s, "source_tone", self._heard(monitor), step_db)
        return [
            emission(tone, step_db, check, source.tolerance_db)
            for tone, check in zip(source.tones, checks, strict=True)
        ]

    def _results(self, emissions: Sequence[Emission], air: Air | None) -> Iterator[Excess]:
        for microphone in self._config.receivers:
            distance_m, faulty = (
                self._config.distance_m(microphone),
                self._rig.checks.microphone_failed(microphone.name),
            )
            for sent, tone in zip(emissions, self._heard(microphone), strict=True):
                yield excess_record(self.slot_s, sent, Reception(microphone.name, distance_m, tone, faulty), air)

    def _heard(self, microphone: MicrophoneConfig) -> list[Tone]:
        assert self._config.source
        return self._capture.tones(
            microphone,
            self._config.source.frequencies_hz,
            self._timeline.tones_heard_at(self._config.distance_m(microphone)),
            background=self._timeline.background,
            burst_s=effective_duration_s(self._timeline.tones_s),
        )

    def _note_activity(self, activity: Literal["check", "shot"], span: Span) -> None:
        self._rig.activity.note(activity, *span.shifted(self.slot_s))
