"""One slot from beginning to end: checks, background, tones, sweeps and analysis.

The sequence is a generator. Each `yield` waits until the audio up to that time after the slot has been captured.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from acquisition.audio.card import AudioBlock, SoundCard
from acquisition.clock import Clock
from acquisition.ports.port import Switch
from daemon.config.schema import Config
from daemon.config.timeline import Span
from daemon.measuring.activity import ActivityLog
from daemon.measuring.clock.trusted_time import Trust, TrustedTime
from daemon.measuring.recorders import describe_audio
from daemon.measuring.shot.capture import Capture
from daemon.measuring.shot.checks import Checks, may_be_too_loud
from daemon.measuring.shot.closed_loop import ToneKey, lowest_sufficient_step_db, recent_shots
from daemon.measuring.shot.combined import combined_tones
from daemon.measuring.shot.emission import emitted_powers, measured_temperature_c
from daemon.measuring.shot.history import HistoryRecorder
from daemon.measuring.shot.in_progress import ShotInProgress
from daemon.measuring.shot.power import choose_step_db
from daemon.measuring.shot.reception import hear_sweeps, heard_tones, reception_fields
from daemon.measuring.shot.results import Results
from daemon.measuring.shot.signals import Signals, schedule_version
from daemon.measuring.weather.service import WeatherService
from daemon.records import Check, Reception, ShotWeather, Transmission
from daemon.runtime.supervised import Supervised
from daemon.storage.archive.items import Item
from daemon.storage.store.store import Store
from dsp.decibels import mean_square, power_db
from dsp.delay import Arrival
from dsp.tones.detector import Tone

BROKEN_AUDIO = "the audio broke off"
_LONGEST_LEAD_S = 6.0


class ShotAbortedError(Exception):
    """The shot must not go on, for the reason in the message."""


@dataclass(frozen=True)
class Rig:
    """The devices and services that a shot uses."""

    config: Config
    signals: Signals
    card: SoundCard
    switch: Switch | None
    store: Store
    checks: Checks
    activity: ActivityLog
    weather: Supervised[WeatherService]
    results: Results
    archive: Callable[[Item], None]
    clock: Clock
    time: TrustedTime | None = None

    def trust(self) -> Trust:
        return (self.time or TrustedTime(self.clock)).read()


def unused_slot(rig: Rig, sent: Transmission) -> Sequence[Transmission | Reception]:
    """The records of a slot that was skipped or aborted."""
    if rig.config.loudspeaker:
        return [sent.model_copy(update=rig.trust().record_fields)]
    if rig.config.source is None:
        return []
    common = _listening_fields(rig) | {"time_s": sent.time_s, "status": "missed", "reason": sent.reason}
    return [Reception(channel=microphone.name, **common) for microphone in rig.config.receivers]


def _listening_fields(rig: Rig) -> dict[str, Any]:
    return rig.trust().record_fields | {
        "schedule_version": schedule_version(rig.config),
        "capture_latency_s": rig.card.latency.capture_s,
    }


class Shot:
    def __init__(
        self, rig: Rig, slot_s: float, under_way: ShotInProgress | None = None, requested: bool = False
    ) -> None:
        self.slot_s, self.requested, self._under_way = slot_s, requested, under_way
        self._rig, self._config, self._timeline = rig, rig.config, rig.config.timeline
        self._capture = Capture(rig.config, slot_s)
        self._sequence = self._run()
        self._waiting_for_s: float | None = None
        self._history = HistoryRecorder(rig.config, slot_s)
        self._transmission = Transmission(time_s=slot_s, status="aborted", requested=requested)
        self._tones: dict[str, list[Tone]] = {}
        self._weakest_db: dict[ToneKey, float] = {}

    def advance(self, blocks: Sequence[AudioBlock]) -> bool:
        """Go as far as the audio allows. Returns whether the shot is complete."""
        for block in blocks:
            # After the clock is stepped back, a block seems to be from before the slot, but its break still counts.
            is_earlier = block.end_s <= self.slot_s - self._timeline.ARMING_S and block.break_before != "clock_step"
            if block.break_before and not is_earlier:
                raise ShotAbortedError(f"{BROKEN_AUDIO} ({block.break_before})")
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
        config, rig = self._config, self._rig
        self._note_under_way()
        yield from self._check_microphones()
        if config.source is None:
            yield self._timeline.background.end_s
            rig.checks.judge_neighbours(self.slot_s, self._capture, {})
            return
        source_check = None
        if config.loudspeaker:
            source_check = yield from self._check_source()
            yield from self._transmit(source_check)
        yield from self._measure_tones()

        rig.checks.judge_neighbours(self.slot_s, self._capture, self._tones)
        receptions = list(self._receptions())
        tones = [each for by in receptions for each in heard_tones(self.slot_s, by.channel, self._tones[by.channel])]
        tones += list(combined_tones(config, self._capture, receptions, tones))
        sent = self._sent(source_check) if config.loudspeaker else None
        weather, profile = rig.weather.run(lambda service: service.for_shot(self.slot_s)) or (None, None)
        if sent:
            rig.results.complete(sent, receptions, tones, weather, profile)
        rig.store.add(*receptions, *([] if sent else tones), *self._history.records)
        if config.archive.shots:
            rig.archive(self._item(sent, receptions, weather))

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
            tones = self._capture.injected_tones(microphone, injection.frequencies_hz)
            self._rig.checks.judge_injection(self.slot_s, microphone, tones)

    def _check_source(self) -> Generator[float, None, Check | None]:
        """Returns None if there is no monitor, or if the monitor has failed its own check."""
        source, monitor, span = self._config.source, self._config.monitor, self._timeline.source_check
        assert source
        usable = self._rig.checks.monitor_is_usable
        if usable:
            self._note_activity("check", Span(span.start_s, span.end_s + self._timeline.last_arrival_s))
            self._rig.card.play(self.slot_s + span.start_s, source.output - 1, self._rig.signals.check_tone)
        yield from self._listen_to_background()
        yield self._timeline.steady_part(span).end_s
        if monitor is None or not usable:
            return None
        tone = self._capture.check_tone(monitor, source.check_frequency_hz)
        (check,) = self._rig.checks.judge_source(self.slot_s, "source", [tone], [0], self._temperature_c())
        if may_be_too_loud(check, tone):
            raise ShotAbortedError(f"the source may be too loud ({check.detail})")
        return check

    def _transmit(self, source_check: Check | None) -> Iterator[float]:
        source, power, timeline, checks = (
            self._config.source,
            self._config.power,
            self._timeline,
            self._rig.checks.source,
        )
        assert source and power and checks
        weather = self._rig.weather.run(WeatherService.now) or ShotWeather(time_s=self.slot_s, source="missing")
        allowed_db = power.steps_db[0]
        is_confirmed = source_check and source_check.status in ("passed", "baseline") and not checks.claim.is_refuted
        if self._config.monitor is None or is_confirmed:
            sounding = Span(timeline.tones.start_s, timeline.sweeps.end_s).shifted(self.slot_s)
            zone, doubt_s = self._config.station.time_zone, self._rig.trust().doubt_s
            allowed_db = choose_step_db(power, weather.wind_speed_m_s, sounding, zone, doubt_s)
        step_db = allowed_db
        if power.closed_loop:
            recent = recent_shots(self._rig.store, self.slot_s, self._config.shot.interval_s)
            step_db = lowest_sufficient_step_db(
                power, allowed_db, recent, self._weakest_db, weather.wind_along_path_m_s
            )

        self._transmission = Transmission(
            time_s=self.slot_s,
            status="sent",
            power_step_db=step_db,
            allowed_step_db=allowed_db,
            wind_speed_m_s=weather.wind_speed_m_s,
            wind_along_path_m_s=weather.wind_along_path_m_s,
            tones_offset_s=timeline.tones.start_s,
            excitation_version=self._rig.signals.version,
            requested=self.requested,
        )
        self._note_activity("shot", Span(timeline.tones.start_s, timeline.end_s))
        for span, samples in self._rig.signals.shot(step_db):
            # Queue each signal shortly before it plays. The card counts samples, so its clock drift would shift a
            # signal that was queued long before.
            yield span.start_s - _LONGEST_LEAD_S
            self._rig.card.play(self.slot_s + span.start_s, source.output - 1, samples)
            if span == timeline.tones:
                self._note_under_way()

    def _note_under_way(self) -> None:
        if self._under_way and self._config.loudspeaker:
            cut_off = self.aborted("the station ended without warning, as in a power cut")
            self._under_way.note(cut_off.model_copy(update=self._rig.trust().record_fields))

    def _listen_to_background(self) -> Iterator[float]:
        """Analyse the background before the source check ends, because there is little time after it."""
        assert self._config.source and self._config.power
        yield self._timeline.background.end_s
        for microphone in self._config.receivers if self._config.power.closed_loop else []:
            levels_db = self._capture.weakest_measurable_db(microphone) or []
            for frequency_hz, level_db in zip(self._config.source.frequencies_hz, levels_db, strict=False):
                self._weakest_db[microphone.name, frequency_hz] = level_db

    def _measure_tones(self) -> Iterator[float]:
        """Analyse one microphone at a time while the sweeps play, so that the level meter is never delayed for long."""
        microphones = [each for each in self._config.microphones if each.role != "noise" and not each.combined]
        from_s = self._timeline.tones.end_s + self._timeline.last_arrival_s
        for index, microphone in enumerate(microphones):
            yield from_s + (self._timeline.end_s - from_s) * index / len(microphones)
            self._tones[microphone.name] = self._capture.shot_tones(microphone)
        # Combined microphones are analysed at once. On a slow computer, that pause would silence the sweeps.
        yield self._timeline.end_s
        for combination in self._config.combinations:
            self._tones |= {each.name: self._capture.shot_tones(each) for each in combination.members}

    def _receptions(self) -> Iterator[Reception]:
        common = _listening_fields(self._rig)
        for microphone in self._config.receivers:
            failed = self._rig.checks.microphone_failed(microphone.name)
            sweep_fields = reception_fields(
                "microphone_fault" if failed else hear_sweeps(self._config, self._capture, microphone)
            )
            sensitivity = self._rig.checks.sensitivities.of(microphone)
            yield Reception(
                time_s=self.slot_s,
                channel=microphone.name,
                distance_m=self._config.distance_m(microphone),
                systematic_uncertainty_db=sensitivity.uncertainty_db,
                sensitivity_error_db=sensitivity.error_db,
                **common,
                **sweep_fields,
            )

    def _temperature_c(self) -> float | None:
        weather = self._rig.weather.run(WeatherService.now)
        return measured_temperature_c(self._config, weather)

    def _sent(self, source_check: Check | None) -> Transmission:
        source, monitor, step_db = self._config.source, self._config.monitor, self._transmission.power_step_db
        assert source and step_db is not None
        fields = _listening_fields(self._rig) | {
            "playback_latency_s": self._rig.card.latency.playback_s,
            "sweeps_offset_s": self._timeline.sweeps.start_s if self._config.sweeps else None,
        }
        assert self._rig.checks.source
        checks = None if monitor else self._rig.checks.source.judge_without_monitor(self.slot_s)
        if monitor and not self._rig.checks.microphone_failed(monitor.name):
            tones = self._tones[monitor.name]
            fields["monitor_level_db"] = power_db(
                sum(mean_square(each.level_db) for each in tones if each.status == "measured")
            )
            if source_check:
                gains_db, temperature_c = source.gains_db(step_db), self._temperature_c()
                judged = self._rig.checks.judge_source(self.slot_s, "source_tone", tones, gains_db, temperature_c)
                checks = None if source_check.status == "failed" else judged
            if isinstance(arrival := hear_sweeps(self._config, self._capture, monitor), Arrival):
                fields |= {"sweeps_offset_s": arrival.time_s, "monitor_distance_m": self._config.distance_m(monitor)}
        fields |= emitted_powers(source, step_db, checks, doubted=monitor is not None and checks is None)
        return Transmission.model_validate(vars(self._transmission) | fields)

    def _item(self, sent: Transmission | None, receptions: Sequence[Reception], weather: ShotWeather | None) -> Item:
        excerpt = self._capture.excerpt
        about = describe_audio(self._config, excerpt, self.slot_s + self._capture.start_s) | {
            "clock_fit": self._capture.clock_fit,
            "transmission": sent and sent.model_dump(mode="json"),
            "receptions": [each.model_dump(mode="json") for each in receptions],
            "weather": weather and weather.model_dump(mode="json"),
        }
        return Item("shots", self.slot_s, excerpt.duration_s, about, excerpt.samples)

    def _note_activity(self, activity: Literal["check", "shot"], span: Span) -> None:
        self._rig.activity.note(activity, *span.shifted(self.slot_s))
