"""A real sound card, through sounddevice.

The callback only copies. Opening and closing can hang inside PortAudio, so a thread of their own does them,
and the station goes on and reports the silence meanwhile. Only a new process cures such a hang.
"""

import atexit
import contextlib
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock
from acquisition.audio.devices import CardSettings, load_sounddevice, probe
from acquisition.audio.playback import FADE_OUT_S, Playback, PlaybackRefusedError, Player
from acquisition.audio.timebase import Timebase
from acquisition.errors import AcquisitionError

_BUFFER_S = 60
_LATENCY_S = 0.1
_STALLED_AFTER_S = 3.0
_REOPEN_AFTER_S = 3.0
_HUNG_AFTER_S = 20.0


class _Arrival(NamedTuple):
    first_frame: int
    samples: NDArray[np.float32]
    utc_s: float
    monotonic_s: float
    overflow: bool


class _Stream:
    """One opening of the card, with its own frame count."""

    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float]) -> None:
        self._sample_rate_hz = settings.sample_rate_hz
        self.player = Player(settings.sample_rate_hz, peak_limits)
        self.last_callback_s = time.monotonic()
        self._timebase = Timebase(settings.sample_rate_hz)
        self._arrivals: deque[_Arrival] = deque()
        self._frames_captured = self._frames_read = 0
        self._overflow = False

        sounddevice = load_sounddevice()
        common = {"device": probe(settings).index, "samplerate": settings.sample_rate_hz, "latency": _LATENCY_S}
        if settings.outputs:
            channels = (settings.inputs, settings.outputs)
            self.portaudio = sounddevice.Stream(channels=channels, callback=self._exchange, **common)
            self._input_latency_s, self._output_latency_s = self.portaudio.latency
        else:
            self.portaudio = sounddevice.InputStream(channels=settings.inputs, callback=self._capture, **common)
            self._input_latency_s, self._output_latency_s = self.portaudio.latency, 0.0

    def read(self) -> list[AudioBlock]:
        blocks = []
        while self._arrivals:
            arrival = self._arrivals.popleft()
            self._frames_read = arrival.first_frame + len(arrival.samples)
            # The input latency is the age of the block's first frame, so it is at least the block's length.
            age_s = max(self._input_latency_s, len(arrival.samples) / self._sample_rate_hz)
            cause = self._timebase.observe(
                arrival.first_frame, arrival.utc_s - age_s, arrival.monotonic_s - age_s, arrival.overflow
            )
            start_s = self._timebase.time_s(arrival.first_frame)
            blocks.append(AudioBlock(start_s, self._sample_rate_hz, arrival.samples, cause))
        return blocks

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if not self._frames_read:
            raise PlaybackRefusedError("the sound card has not started")
        frame = self._timebase.frame_at(start_s - self._input_latency_s - self._output_latency_s)
        self.player.schedule(Playback(frame, output, samples))

    def _exchange(
        self, inputs: NDArray[np.float32], outputs: NDArray[np.float32], frames: int, times: Any, status: Any
    ) -> None:
        self.player.fill(self._frames_captured, outputs)
        self._capture(inputs, frames, times, status)

    def _capture(self, inputs: NDArray[np.float32], frames: int, _times: Any, status: Any) -> None:
        self.last_callback_s = time.monotonic()
        self._overflow |= bool(status)
        if len(self._arrivals) * frames < _BUFFER_S * self._sample_rate_hz:
            clocks = time.time(), time.monotonic()
            self._arrivals.append(_Arrival(self._frames_captured, inputs.copy(), *clocks, self._overflow))
            self._overflow = False
        else:
            self._overflow = True
        self._frames_captured += frames


class PortAudioCard:
    """Opens the card by name, and again whenever it stops delivering."""

    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float]) -> None:
        self._sounddevice = load_sounddevice()
        self._settings = settings
        self._peak_limits = peak_limits
        self._stream: _Stream | None = None
        self._problem: str | None = None
        self._created_s = self._thread_seen_s = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_open, name="sound card", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        last_sign_of_life_s = self._stream.last_callback_s if self._stream else self._created_s
        if time.monotonic() - last_sign_of_life_s < _STALLED_AFTER_S:
            return None
        return self._problem or "the sound card delivers no audio"

    def read(self) -> list[AudioBlock]:
        if self.fault and time.monotonic() - self._thread_seen_s > _HUNG_AFTER_S:
            raise AcquisitionError("PortAudio hangs, so the station stops in order to be started again")
        return self._stream.read() if self._stream else []

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if self._stream is None or self.fault:
            raise PlaybackRefusedError("the sound card is not running")
        self._stream.play(start_s, output, samples)

    def silence(self) -> None:
        if self._stream:
            self._stream.player.silence()

    def close(self) -> None:
        self.silence()
        time.sleep(FADE_OUT_S + 2 * _LATENCY_S)
        self._closing.set()
        self._thread.join(timeout=3)
        if self._thread.is_alive():
            # PortAudio hangs, and would hang the interpreter's exit too.
            atexit.unregister(self._sounddevice._exit_handler)

    def _pause(self, duration_s: float) -> bool:
        """Returns whether the card is being closed."""
        closing = self._closing.wait(duration_s)
        self._thread_seen_s = time.monotonic()
        return closing

    def _keep_open(self) -> None:
        while True:
            try:
                self._stream_until_stalled()
            except (AcquisitionError, self._sounddevice.PortAudioError) as error:
                self._problem = str(error)
            if self._pause(_REOPEN_AFTER_S):
                return
            # PortAudio lists devices only when it starts.
            with contextlib.suppress(self._sounddevice.PortAudioError):
                self._sounddevice._terminate()
            with contextlib.suppress(self._sounddevice.PortAudioError):
                self._sounddevice._initialize()

    def _stream_until_stalled(self) -> None:
        stream = _Stream(self._settings, self._peak_limits)
        try:
            stream.portaudio.start()
            self._stream, self._problem = stream, None
            while not self._pause(0.5) and not self.fault:
                pass
        finally:
            stream.player.silence()
            stream.portaudio.close()
