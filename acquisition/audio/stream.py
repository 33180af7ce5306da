"""One open stream on a real sound card, through sounddevice. The audio callback only copies samples."""

import logging
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.breaks import WaitingBreaks
from acquisition.audio.card import AudioBlock, BreakCause, Latency
from acquisition.audio.devices import (
    ALSA,
    CardSettings,
    channels_to_open,
    list_devices,
    load_sounddevice,
    naming_doubt,
    probe,
)
from acquisition.audio.latency import is_plausible, offsets, require_plausible
from acquisition.audio.playback import FED_WITHIN_S, Playback, PlaybackRefusedError, Player
from acquisition.audio.timebase import Timebase

BUFFER_S = 60
LATENCY_S = 0.1
_MOST_UNTIMED_BLOCKS = 10  # in a row
_LATENCY_OVER_S = 1.0


class _Arrival(NamedTuple):
    input_frame: int
    output_frame: int
    samples: NDArray[np.float32]
    utc_s: float
    monotonic_s: float
    measured: Latency
    overflow: bool


class Stream:
    """A PortAudio stream that counts its own frames.

    Capture and playback have separate timebases, because either can slip against the other.
    """

    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float]) -> None:
        self._settings, self._sample_rate_hz = settings, settings.sample_rate_hz
        self.player = Player(settings.sample_rate_hz, peak_limits, FED_WITHIN_S)
        self._input_time, self._output_time = Timebase(settings.sample_rate_hz), Timebase(settings.sample_rate_hz)
        self._arrivals: deque[_Arrival] = deque()
        self._noted: deque[tuple[BreakCause, float]] = deque()
        self._breaks = WaitingBreaks()
        self._input_frames = self._output_frames = self._untimed_blocks = 0
        self._frames_kept = self._frames_read = self._frames_timed = 0
        self._overflow = False

        sounddevice, device = load_sounddevice(), probe(settings)
        if doubt := naming_doubt(settings.name, device, list_devices()):
            logging.getLogger(__name__).warning("audio.device: %s", doubt)
        self._host, (inputs, outputs) = device.host, channels_to_open(device, settings)
        common = {"device": device.index, "samplerate": settings.sample_rate_hz, "latency": LATENCY_S}
        if outputs:
            # Dither would put noise on the silent outputs.
            self.portaudio = sounddevice.Stream(
                channels=(inputs, outputs), callback=self._exchange, dither_off=True, **common
            )
            self._declared = Latency(*self.portaudio.latency)
        else:
            self.portaudio = sounddevice.InputStream(channels=inputs, callback=self._capture, **common)
            self._declared = Latency(self.portaudio.latency)
        self.latency = self._declared
        require_plausible(self._declared)

    def read(self) -> list[AudioBlock]:
        """Raises AcquisitionError if the card keeps giving times that cannot be true."""
        blocks = []
        for _ in range(len(self._arrivals)):
            arrival = self._arrivals.popleft()
            self._frames_read += len(arrival.samples)
            if self._host != ALSA or is_plausible(arrival.measured):
                blocks.append(self._timed(arrival))
                self._untimed_blocks = 0
            elif self._untimed_blocks < _MOST_UNTIMED_BLOCKS:
                self._untimed_blocks += 1
            else:
                require_plausible(arrival.measured)
        return blocks

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if not self._frames_timed:
            raise PlaybackRefusedError("the sound card has not started")
        if not 0 <= output < self._settings.outputs:
            raise PlaybackRefusedError(f"output {output + 1} is not configured")
        self.player.schedule(Playback(self._output_time.frame_at(start_s), output, samples))

    def note_break(self, cause: BreakCause) -> None:
        """Report a break on the block that is being captured now. Any thread may call this."""
        self._noted.append((cause, time.monotonic()))

    def _timed(self, arrival: _Arrival) -> AudioBlock:
        block_s = len(arrival.samples) / self._sample_rate_hz
        age_s, lead_s = offsets(self._host, self._declared, arrival.measured, block_s)
        utc_s, monotonic_s = arrival.utc_s, arrival.monotonic_s
        overflow = arrival.overflow or self._untimed_blocks > 0
        cause = self._input_time.observe(arrival.input_frame, utc_s - age_s, monotonic_s - age_s, overflow)
        if self._settings.outputs:
            slip = self._output_time.observe(arrival.output_frame, utc_s + lead_s, monotonic_s + lead_s, overflow)
            cause = cause or slip
        self._frames_timed += len(arrival.samples)
        if self._host == ALSA:
            self._average_latency(age_s, lead_s, len(arrival.samples))
        while self._noted:
            self._breaks.add(*self._noted.popleft())
        block = AudioBlock(self._input_time.time_s(arrival.input_frame), self._sample_rate_hz, arrival.samples, cause)
        return self._breaks.marked(block, monotonic_s - age_s + block_s)

    def _average_latency(self, age_s: float, lead_s: float, frames: int) -> None:
        """Update the running mean of the latency.

        Blocks are weighted by their frames, because ALSA mixes whole periods with blocks of a few frames.
        """
        share = min(1.0, frames / min(self._frames_timed, _LATENCY_OVER_S * self._sample_rate_hz))
        capture_s, playback_s = self.latency
        self.latency = Latency(capture_s + share * (age_s - capture_s), playback_s + share * (lead_s - playback_s))

    def _exchange(
        self, inputs: NDArray[np.float32], outputs: NDArray[np.float32], frames: int, times: Any, status: Any
    ) -> None:
        self.player.fill(self._output_frames, outputs)
        if self.player.take_interruption():
            self.note_break("silenced")
        self._capture(inputs, frames, times, status)
        self._output_frames += frames

    def _capture(self, inputs: NDArray[np.float32], frames: int, times: Any, status: Any) -> None:
        self._overflow |= bool(status)
        if status.input_underflow:
            return  # These zeros were not captured. PortAudio inserted them to keep the output running.
        if self._frames_kept - self._frames_read < BUFFER_S * self._sample_rate_hz:
            clocks = time.time(), time.monotonic()
            lead_s = times.outputBufferDacTime - times.currentTime if self._settings.outputs else 0.0
            measured = Latency(times.currentTime - times.inputBufferAdcTime, lead_s)
            samples = inputs[:, : self._settings.inputs].copy()
            self._arrivals.append(
                _Arrival(self._input_frames, self._output_frames, samples, *clocks, measured, self._overflow)
            )
            self._frames_kept += frames
            self._overflow = False
        else:
            self._overflow = True
        self._input_frames += frames
