"""The continuous noise monitor: a record for each microphone and interval, and one for each gap."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from acquisition.audio.card import AudioBlock
from acquisition.clock import is_plausible
from daemon.config.schema import Config
from daemon.measuring.activity import ActivityLog
from daemon.measuring.calibration.calibrator import CalibratorWatch
from daemon.measuring.noise.intervals import Interval, IntervalMeter, in_tenths
from daemon.measuring.noise.rollups import RollupService
from daemon.records import LEVEL_QUANTITIES, Day, Gap, Level, Rollup
from daemon.runtime.service import Service
from daemon.storage.store.store import Store

_AUDIO_DELAY_S = 5.0  # Audio that has not come by then will not come.
_SHORTEST_S = 0.001  # A shorter piece could take the time stamp of the interval after it.
_LONGEST_BRIDGED_S = 0.5
_MOST_GAPS, _WITHIN_S = 10, 60.0


class LevelService(Service):
    name = "levels"
    record_types = (Level, Rollup, Day, Gap)
    remembers_records = True

    def __init__(
        self,
        config: Config,
        store: Store,
        activity: ActivityLog,
        calibrators: CalibratorWatch,
        microphone_failed: Callable[[str], bool],
    ) -> None:
        self._store, self._activity, self._calibrators = store, activity, calibrators
        self._rollups = RollupService(config, store)
        self._microphone_failed = microphone_failed
        self._microphones = config.microphones
        self._interval_s = config.levels.interval_s
        self._new_meter = partial(IntervalMeter, config, self._interval_s)
        self._meter = self._new_meter()
        # Look for a calibrator only during these activities. A check or a one-tone shot would be mistaken for one.
        self._activities_without_pure_tone = (
            {"none", "shot"} if config.source and len(config.source.tones) > 1 else {"none"}
        )
        # The stored levels and gaps cover the time up to `_timed_until_s`.
        last_gap = store.last(Gap, source="audio")
        last = filter(None, [store.last(Level), None if last_gap and last_gap.cause == "overload" else last_gap])
        self._timed_until_s = max((each.time_s + each.duration_s for each in last), default=None)
        self._audio_end_s: float | None = None
        self._running = self._gap = False
        self._breaks_s: deque[float] = deque(maxlen=_MOST_GAPS)
        self._overload: Gap | None = None

    def _add(self, block: AudioBlock) -> None:
        if block.break_before or not self._running:
            self._restart(block)
        if block.break_before == "clock_step" and self._audio_end_s is not None:
            self._activity.follow_step(self._audio_end_s, block.start_s)
        self._audio_end_s = block.end_s
        if is_plausible(block.start_s):
            self._timed_until_s = block.end_s
        for interval in self._meter.add(block):
            self._keep(interval)

    def step(self, blocks: Sequence[AudioBlock], now_s: float) -> None:
        for block in blocks:
            self._add(block)
        if self._audio_end_s is not None and abs(now_s - self._audio_end_s) > _AUDIO_DELAY_S:
            self.flush()
        if is_plausible(now_s):
            self._rollups.advance(now_s - _AUDIO_DELAY_S - self._interval_s)

    def flush(self) -> None:
        """Store the unfinished interval, because the audio has ended."""
        for interval in self._meter.cut():
            self._gap = True
            if interval.levels[0].duration_s >= _SHORTEST_S:
                self._keep(interval)

    def _restart(self, block: AudioBlock) -> None:
        self.flush()
        missing_s = block.start_s - (self._audio_end_s or block.start_s)
        if block.break_before != "clock_step" and abs(missing_s) > _LONGEST_BRIDGED_S:
            self._meter = self._new_meter()  # The old meter's filters still ring with the sound from before the break.
        if self._timed_until_s is not None and is_plausible(block.start_s):
            cause = block.break_before if self._running and block.break_before else "stopped"
            duration_s = block.start_s - self._timed_until_s
            self._note(Gap(time_s=self._timed_until_s, source="audio", duration_s=duration_s, cause=cause))
        self._running = self._gap = True

    def _note(self, gap: Gap) -> None:
        """Store a gap. If breaks are frequent, one gap covers the next minute, so that the store is not flooded."""
        if gap.cause in ("overflow", "samples_lost"):
            self._breaks_s.append(gap.time_s)
            if self._overload and 0 <= gap.time_s - self._overload.time_s <= self._overload.duration_s - gap.duration_s:
                return
            if len(self._breaks_s) == _MOST_GAPS and 0 <= gap.time_s - self._breaks_s[0] < _WITHIN_S:
                duration_s = gap.duration_s + _WITHIN_S
                gap = self._overload = gap.model_copy(update={"cause": "overload", "duration_s": duration_s})
        self._store.add(gap)

    def _keep(self, interval: Interval) -> None:
        start_s, duration_s = interval.start_s, interval.levels[0].duration_s
        activity = self._activity.during(start_s, start_s + round(duration_s, 2))
        for microphone, levels, clipped in zip(self._microphones, interval.levels, interval.clipped, strict=True):
            name = microphone.name
            calibrator = activity in self._activities_without_pure_tone and self._calibrators.observe(
                microphone, start_s, levels
            )
            record = Level(
                time_s=start_s,
                channel=name,
                duration_s=duration_s,
                activity="calibrator" if calibrator or self._calibrators.in_session else activity,
                clipped=clipped,
                gap=self._gap,
                microphone_fault=self._microphone_failed(name),
                band_leq_db=in_tenths(levels.band_leq_db),
                laf_history_db=in_tenths(levels.laf_db),
                **{quantity: levels.broadband_db[quantity] for quantity in LEVEL_QUANTITIES},
            )
            self._store.add(record)
            if is_plausible(start_s):
                self._rollups.add(record)
        self._gap = False
