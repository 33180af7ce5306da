"""Records the archive items other than shots: background clips, and the raw bytes of the weather instruments."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from acquisition.audio.card import AudioBlock, clipped_channels
from acquisition.ports.port import Chunk, Port
from daemon.config.schema import Config
from daemon.measuring.activity import ActivityLog
from daemon.runtime.service import Service
from daemon.storage.archive.items import Item
from daemon.storage.history.setup import ARCHIVED_SECTIONS
from dsp.excerpt import Excerpt

_RAW_PERIOD_S = 600
_MARK_EVERY_S = 5.0


def describe_audio(config: Config, excerpt: Excerpt, start_s: float) -> dict[str, Any]:
    """The channels of `excerpt` are the microphones, and `start_s` is the UTC time of its first sample."""
    return {
        "sample_rate_hz": excerpt.rate_hz,
        "start_s": start_s,
        "channels": [microphone.name for microphone in config.microphones],
        "clippings": [(from_s, until_s, clipped.tolist()) for from_s, until_s, clipped in excerpt.clippings],
        "config": config.model_dump(mode="json", include=ARCHIVED_SECTIONS, exclude_none=True),
    }


class ClipRecorder(Service):
    """A clip with a break in its audio is dropped. The gap record of the audio gives the reason."""

    name = "clips"

    def __init__(self, config: Config, activity: ActivityLog, archive: Callable[[Item], None]) -> None:
        self._config, self._activity, self._archive = config, activity, archive
        self._columns = [microphone.input - 1 for microphone in config.microphones]
        self._clip: Excerpt | None = None
        self._start_s = self._due_s = 0.0

    def step(self, blocks: Sequence[AudioBlock]) -> None:
        for block in blocks:
            self._add(block)

    def _add(self, block: AudioBlock) -> None:
        length_s, every_s = self._config.archive.background_s, self._config.archive.background_every_s
        if block.break_before:
            self._clip = None
        due_s = (math.ceil(block.start_s / every_s - 0.5) + 0.5) * every_s
        if length_s and self._clip is None and due_s < block.end_s and due_s != self._due_s:
            rate_hz = min(block.sample_rate_hz, self._config.archive.background_rate_hz)
            self._clip = Excerpt(block.sample_rate_hz, len(self._columns), rate_hz, length_s)
            self._start_s, self._due_s = block.start_s, due_s
        if self._clip is None:
            return
        samples = block.samples.take(self._columns, axis=1)
        self._clip.add(samples, clipped_channels(samples))
        if self._clip.is_full:
            about = describe_audio(self._config, self._clip, self._start_s)
            about["activity"] = self._activity.during(self._start_s, self._start_s + length_s)
            self._archive(Item("background", self._due_s, length_s, about, self._clip.samples))
            self._clip = None


class RawWeather(Service):
    """Archives the bytes of every port, ten minutes per item. `marks` pairs byte offsets with their arrival times."""

    name = "raw weather"

    def __init__(self, config: Config, archive: Callable[[Item], None]) -> None:
        self._instruments, self._archive = config.weather.instruments, archive
        self._data: defaultdict[str, bytearray] = defaultdict(bytearray)
        self._marks: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)
        self._start_s = self._end_s = 0.0

    def add(self, instrument: str, chunk: Chunk) -> None:
        if not self._data:
            self._start_s = chunk.time_s
        marks, self._end_s = self._marks[instrument], chunk.time_s
        if not marks or chunk.after_break or abs(chunk.time_s - marks[-1][1]) >= _MARK_EVERY_S:
            marks.append((len(self._data[instrument]), round(chunk.time_s, 3)))
        self._data[instrument] += chunk.data

    def step(self, now_s: float) -> None:
        if now_s // _RAW_PERIOD_S != self._start_s // _RAW_PERIOD_S:
            self.flush()

    def flush(self) -> None:
        files = {
            f"instrument-{number}.raw": each
            for number, each in enumerate(self._instruments, 1)
            if each.name in self._data
        }
        if files:
            about = [
                {
                    "file": f"{file}.gz",
                    "marks": self._marks[each.name],
                    **each.model_dump(mode="json", exclude_none=True),
                }
                for file, each in files.items()
            ]
            raw = {file: bytes(self._data[each.name]) for file, each in files.items()}
            self._archive(Item("weather", self._start_s, self._end_s - self._start_s, {"instruments": about}, raw=raw))
        self._data.clear()
        self._marks.clear()


class RecordedPort:
    def __init__(self, port: Port, instrument: str, recorder: RawWeather) -> None:
        self.reopen, self.close = port.reopen, port.close
        self._port, self._instrument, self._recorder = port, instrument, recorder

    @property
    def fault(self) -> str | None:
        return self._port.fault

    def read(self) -> list[Chunk]:
        chunks = self._port.read()
        for chunk in chunks:
            self._recorder.add(self._instrument, chunk)
        return chunks
