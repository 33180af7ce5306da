"""The process that holds the sound card. It fades out and ends when the station goes, however the station goes.

It receives its settings, and then a `Play` or None (for silence) at a time. It sends the card's `Latency` or the
reason why the card cannot be opened, and then lists of blocks.
"""

import contextlib
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.devices import load_sounddevice
from acquisition.audio.playback import FADE_OUT_S, PlaybackRefusedError
from acquisition.audio.stream import LATENCY_S, Stream
from acquisition.errors import AcquisitionError

FALLING_SILENT_S = FADE_OUT_S + 2 * LATENCY_S
_SEND_EVERY_S = 0.05
_CLOSING_S = 1.0


class Play(NamedTuple):
    start_s: float
    output: int
    samples: NDArray[np.float32]


class _Driver:
    def __init__(self, station: Connection) -> None:
        self._station = station
        self._stream: Stream | None = None
        self._refused = threading.Event()

    def run(self) -> None:
        settings, peak_limits = self._station.recv()
        threading.Thread(target=self._obey, daemon=True).start()
        try:
            stream = Stream(settings, peak_limits)
            stream.portaudio.start()
        except (AcquisitionError, load_sounddevice().PortAudioError) as error:
            self._station.send(str(error))
            return
        self._stream = stream
        self._station.send(stream.latency)
        while True:
            time.sleep(_SEND_EVERY_S)
            if blocks := stream.read():
                if self._refused.is_set():
                    self._refused.clear()
                    blocks[0] = replace(blocks[0], break_before="late_playback")
                self._station.send(blocks)

    def _obey(self) -> NoReturn:
        try:
            while True:
                self._carry_out(self._station.recv())
        finally:
            if self._stream:
                self._stream.player.silence()
                time.sleep(FALLING_SILENT_S)
                # Closing can hang.
                closer = threading.Thread(target=self._stream.portaudio.close, daemon=True)
                closer.start()
                closer.join(_CLOSING_S)
            os._exit(0)

    def _carry_out(self, order: Play | None) -> None:
        try:
            if self._stream is None:
                raise PlaybackRefusedError("the sound card has not started")
            if order is None:
                self._stream.player.silence()
            else:
                self._stream.play(*order)
        except PlaybackRefusedError:
            self._refused.set()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Ending at once would click. The station ends it.
    with contextlib.suppress(OSError, EOFError):
        _Driver(Connection(int(sys.argv[1]))).run()
    time.sleep(FALLING_SILENT_S + 2 * _CLOSING_S)  # The other thread ends the process.
