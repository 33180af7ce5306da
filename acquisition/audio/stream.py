"""One opening of a real sound card, through sounddevice. The callback only copies."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, Latency
from acquisition.audio.devices import CardSettings, load_sounddevice, probe
from acquisition.audio.playback import Playback, PlaybackRefusedError, Player
from acquisition.audio.timebase import Timebase

BUFFER_S = 60
LATENCY_S = 0.1


class _Arrival(NamedTuple):
    first_frame: int
    samples: NDArray[np.float32]
    utc_s: float
    monotonic_s: float
    overflow: bool


class Stream:
    """It has its own frame count."""

    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float]) -> None:
        self._sample_rate_hz = settings.sample_rate_hz
        self.player = Player(settings.sample_rate_hz, peak_limits)
        self._timebase = Timebase(settings.sample_rate_hz)
        self._arrivals: deque[_Arrival] = deque()
        self._frames_captured = self._frames_read = 0
        self._overflow = False

        sounddevice = load_sounddevice()
        common = {"device": probe(settings).index, "samplerate": settings.sample_rate_hz, "latency": LATENCY_S}
        if settings.outputs:
            channels = (settings.inputs, settings.outputs)
            self.portaudio = sounddevice.Stream(channels=channels, callback=self._exchange, **common)
            self.latency = Latency(*self.portaudio.latency)
        else:
            self.portaudio = sounddevice.InputStream(channels=settings.inputs, callback=self._capture, **common)
            self.latency = Latency(self.portaudio.latency)

    def read(self) -> list[AudioBlock]:
        blocks = []
        while self._arrivals:
            arrival = self._arrivals.popleft()
            self._frames_read = arrival.first_frame + len(arrival.samples)
            # The input latency is the age of the block's first frame, so it is at least the block's length.
            age_s = max(self.latency.capture_s, len(arrival.samples) / self._sample_rate_hz)
            cause = self._timebase.observe(
                arrival.first_frame, arrival.utc_s - age_s, arrival.monotonic_s - age_s, arrival.overflow
            )
            start_s = self._timebase.time_s(arrival.first_frame)
            blocks.append(AudioBlock(start_s, self._sample_rate_hz, arrival.samples, cause))
        return blocks

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if not self._frames_read:
            raise PlaybackRefusedError("the sound card has not started")
        frame = self._timebase.frame_at(start_s - sum(self.latency))
        self.player.schedule(Playback(frame, output, samples))

    def _exchange(
        self, inputs: NDArray[np.float32], outputs: NDArray[np.float32], frames: int, times: Any, status: Any
    ) -> None:
        self.player.fill(self._frames_captured, outputs)
        self._capture(inputs, frames, times, status)

    def _capture(self, inputs: NDArray[np.float32], frames: int, _times: Any, status: Any) -> None:
        self._overflow |= bool(status)
        if len(self._arrivals) * frames < BUFFER_S * self._sample_rate_hz:
            clocks = time.time(), time.monotonic()
            self._arrivals.append(_Arrival(self._frames_captured, inputs.copy(), *clocks, self._overflow))
            self._overflow = False
        else:
            self._overflow = True
        self._frames_captured += frames
