"""One slot from beginning to end: checks, background, tones, sweeps and analysis.

The sequence is a generator. Each `yield` waits until the audio up to that time after the slot has been captured.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from acquisition.audio.card import AudioBlock, SoundCard
from acquisition.ports.port import Switch
from daemon.config.schema import Config
from daemon.records import Check, Excess, Transmission
from daemon.services.activity import ActivityLog
from daemon.services.predictions import PredictionService
from daemon.shot.arrivals import arrival_records
from daemon.shot.capture import Capture
from daemon.shot.checks import Checks, may_be_too_loud
from daemon.shot.closed_loop import ToneKey, lowest_sufficient_step_db, recent_shots
from daemon.shot.excess import Emission, Reception, emission, excess_record
from daemon.shot.history import HistoryRecorder
from daemon.shot.power import choose_step_db
from daemon.shot.signals import Signals
from daemon.shot.timeline import Span
from daemon.store.store import Store
from daemon.weather.service import WeatherService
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
        self._history = HistoryRecorder(rig.config, slot_s)
        self._transmission = Transmission(time_s=slot_s, status="aborted")
        self._weakest_db: dict[ToneKey, float] = {}

    def advance(self, blocks: Sequence[AudioBlock]) -> bool:
        """Go as far as the audio allows. Returns whether the shot is complete."""
        for block in blocks:
            if block.break_before and block.end_s > self.slot_s - self._timeline.ARMING_S:
                raise ShotAbortedError(f"the audio broke off ({block.break_before})")
            self._capture.add(block)
            self._history.add(block)
        while self._waiting_for_s is None or self._capture.reaches(self._waiting_for_s):
            self._waiting_for_s = next(self._sequence, None)
            if self._waiting_for_s is None:
                return True
        return False

    def aborted(self, reason: str) -> Transmission:
        return self._transmission.model_copy(update={"status": "aborted", "reason": reason})

    def _run(self) -> Iterator[float]:
        yield from self._check_microphones()
        if self._config.source is None:
            return
        source_check = yield from self._check_source()
        step_db = self._transmit(source_check)
        yield self._timeline.end_s

        weather, profile = self._rig.weather.for_shot(self.slot_s)
        results = list(self._results(self._emissions(step_db, source_check), weather.air))
        arrivals = list(arrival_records(self._config, self.slot_s, self._capture, self._rig.checks.microphone_failed))
        self._rig.store.add(self._transmission, *results, *arrivals, *self._history.records)
        self._rig.predictions.submit(results, weather, profile)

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
            tone = self._capture.injected_tone(microphone, injection.frequency_hz)
            self._rig.checks.judge_injection(self.slot_s, microphone, tone)

    def _check_source(self) -> Generator[float, None, Check | None]:
        """Returns None if there is no monitor, or if the monitor has failed its own check."""
        source, monitor, span = self._config.source, self._config.monitor, self._timeline.source_check
        assert source
        usable = monitor is not None and not self._rig.checks.microphone_failed(monitor.name)
        if usable:
            self._note_activity("check", Span(span.start_s, span.end_s + self._timeline.last_arrival_s))
            self._rig.card.play(self.slot_s + span.start_s, source.output - 1, self._rig.signals.check_tone)
        yield from self._listen_to_background()
        yield self._timeline.steady_part(span).end_s
        if monitor is None or not usable:
            return None
        tone = self._capture.check_tone(monitor, source.check_frequency_hz)
        (check,) = self._rig.checks.judge_source(self.slot_s, "source", [tone], [0])
        if may_be_too_loud(check, tone):
            raise ShotAbortedError(f"the source may be too loud ({check.detail})")
        return check

    def _transmit(self, source_check: Check | None) -> float:
        source, power, timeline = self._config.source, self._config.power, self._timeline
        assert source and power
        weather = self._rig.weather.now()
        allowed_db = power.steps_db[0]
        if self._config.monitor is None or (source_check and source_check.status in ("passed", "baseline")):
            sounding = Span(timeline.tones.start_s, timeline.sweeps.end_s).shifted(self.slot_s)
            allowed_db = choose_step_db(power, weather.wind_speed_m_s, sounding, self._config.station.time_zone)
        step_db = allowed_db
        if power.closed_loop:
            recent = recent_shots(self._rig.store, self.slot_s, self._config.shot.interval_s)
            step_db = lowest_sufficient_step_db(
                power, allowed_db, recent, self._weakest_db, weather.wind_along_path_m_s
            )

        self._note_activity("shot", Span(timeline.tones.start_s, timeline.end_s))
        for span, samples in self._rig.signals.shot(step_db):
            self._rig.card.play(self.slot_s + span.start_s, source.output - 1, samples)
        self._transmission = Transmission(
            time_s=self.slot_s,
            status="sent",
            power_step_db=step_db,
            allowed_step_db=allowed_db,
            wind_speed_m_s=weather.wind_speed_m_s,
            wind_along_path_m_s=weather.wind_along_path_m_s,
            tones_offset_s=timeline.tones.start_s,
            excitation_version=self._rig.signals.version,
        )
        return step_db

    def _listen_to_background(self) -> Iterator[float]:
        """Before the source check ends, after which there is little time."""
        assert self._config.source and self._config.power
        yield self._timeline.background.end_s
        for microphone in self._config.receivers if self._config.power.closed_loop else []:
            levels_db = self._capture.weakest_measurable_db(microphone) or []
            for frequency_hz, level_db in zip(self._config.source.frequencies_hz, levels_db, strict=False):
                self._weakest_db[microphone.name, frequency_hz] = level_db

    def _emissions(self, step_db: float, source_check: Check | None) -> list[Emission]:
        source, monitor = self._config.source, self._config.monitor
        assert source
        gains_db = [step_db + gain_db for gain_db in source.equaliser_db]
        verified = source_check is not None and source_check.status != "failed"
        checks: Sequence[Check | None] = [None] * len(gains_db)
        if monitor and verified:
            checks = self._rig.checks.judge_source(
                self.slot_s, "source_tone", self._capture.shot_tones(monitor), gains_db
            )
        emissions = [
            emission(tone, step_db, gain_db, check, source.tolerance_db)
            for tone, gain_db, check in zip(source.tones, gains_db, checks, strict=True)
        ]
        return emissions if verified or monitor is None else [replace(sent, faulty=True) for sent in emissions]

    def _results(self, emissions: Sequence[Emission], air: Air | None) -> Iterator[Excess]:
        for microphone in self._config.receivers:
            distance_m = self._config.distance_m(microphone)
            faulty = self._rig.checks.microphone_failed(microphone.name)
            for sent, tone in zip(emissions, self._capture.shot_tones(microphone), strict=True):
                yield excess_record(self.slot_s, sent, Reception(microphone.name, distance_m, tone, faulty), air)

    def _note_activity(self, activity: Literal["check", "shot"], span: Span) -> None:
        self._rig.activity.note(activity, *span.shifted(self.slot_s))
