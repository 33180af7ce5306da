"""The band levels of every microphone every 200 ms, throughout a shot."""

from acquisition.audio.card import AudioBlock
from daemon.config.schema import Config
from daemon.measuring.noise.intervals import Interval, IntervalMeter, in_tenths
from daemon.records import History

_STEP_S = 0.2


class HistoryRecorder:
    """The recorder starts before the slot, so that its filters have settled when the slot begins."""

    def __init__(self, config: Config, slot_s: float) -> None:
        self.records: list[History] = []
        self._slot_s = slot_s
        self._names = [microphone.name for microphone in config.microphones]
        self._meter = IntervalMeter(config, _STEP_S)

    def add(self, block: AudioBlock) -> None:
        for interval in self._meter.add(block):
            if interval.start_s >= self._slot_s:
                self._keep(interval)

    def _keep(self, interval: Interval) -> None:
        self.records += (
            History(
                time_s=interval.start_s,
                channel=name,
                offset_s=round(interval.start_s - self._slot_s, 3),
                band_leq_db=in_tenths(levels.band_leq_db),
            )
            for name, levels in zip(self._names, interval.levels, strict=True)
        )
