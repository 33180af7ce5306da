"""The continuous noise monitor: a record for each microphone and UTC second, and one for each gap."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, clipped_channels
from daemon.config.schema import Config
from daemon.records import Gap, Level
from daemon.services.activity import ActivityLog
from daemon.services.calibrator import CalibratorWatch, sounds_like_calibrator
from daemon.store.store import Store
from dsp.levels.meter import Meter


class LevelService:
    def __init__(
        self,
        config: Config,
        store: Store,
        activity: ActivityLog,
        calibrators: CalibratorWatch,
        microphone_failed: Callable[[str], bool],
    ) -> None:
        self._store, self._activity, self._calibrators = store, activity, calibrators
        self._microphone_failed = microphone_failed
        self._names = [microphone.name for microphone in config.microphones]
        self._columns = [microphone.input - 1 for microphone in config.microphones]
        self._rate_hz = config.audio.sample_rate_hz
        self._meter = Meter(self._rate_hz, [microphone.full_scale_db for microphone in config.microphones])
        # A check, or a shot of one tone, is as pure as a calibrator.
        self._impure_activities = {"none", "shot"} if config.source and len(config.source.tones) > 1 else {"none"}

        last = store.last(Level)
        self._audio_end_s = last.time_s + last.duration_s if last else None
        self._running = False
        self._start_s = 0.0
        self._frames = 0
        self._gap = False
        self._clipped = np.zeros(len(self._names), dtype=bool)

    def add(self, block: AudioBlock) -> None:
        if block.break_before or not self._running:
            self._restart(block)
        self._audio_end_s = block.end_s
        samples = block.samples.take(self._columns, axis=1)
        done = 0
        while done < len(samples):
            next_second_s = math.floor(self._start_s) + 1
            boundary = max(done, round((next_second_s - block.start_s) * self._rate_hz))
            self._measure(samples[done:boundary])
            if boundary <= len(samples):
                self._finish_interval()
                self._start_s = next_second_s
            done = boundary

    def flush(self) -> None:
        """Store the unfinished second, because the audio has ended."""
        self._gap = True
        self._finish_interval()

    def _restart(self, block: AudioBlock) -> None:
        self.flush()
        if self._audio_end_s is not None:
            cause = block.break_before if self._running and block.break_before else "stopped"
            duration_s = block.start_s - self._audio_end_s
            self._store.add(Gap(time_s=self._audio_end_s, source="audio", duration_s=duration_s, cause=cause))
        self._running, self._gap, self._start_s = True, True, block.start_s

    def _measure(self, samples: NDArray[np.float32]) -> None:
        self._meter.add(samples)
        self._clipped |= clipped_channels(samples)
        self._frames += len(samples)

    def _finish_interval(self) -> None:
        if not self._frames:
            return
        duration_s = self._frames / self._rate_hz
        activity = self._activity.during(self._start_s, self._start_s + round(duration_s, 2))
        for name, levels, clipped in zip(self._names, self._meter.take(), self._clipped.tolist(), strict=True):
            calibrator = activity in self._impure_activities and sounds_like_calibrator(levels)
            self._calibrators.observe(name, self._start_s, calibrator)
            self._store.add(
                Level(
                    time_s=self._start_s,
                    channel=name,
                    duration_s=duration_s,
                    activity="calibrator" if calibrator else activity,
                    clipped=clipped,
                    gap=self._gap,
                    microphone_fault=self._microphone_failed(name),
                    laeq_db=levels.laeq_db,
                    lceq_db=levels.lceq_db,
                    lzeq_db=levels.lzeq_db,
                    lafmax_db=levels.lafmax_db,
                    band_leq_db=tuple(level_db and round(level_db, 1) for level_db in levels.band_leq_db),
                )
            )
        self._frames, self._gap = 0, False
        self._clipped[:] = False
