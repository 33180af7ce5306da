"""The process that holds the sound card. It fades out and exits when the station's process ends for any reason.

It receives its settings, and then one command (`Order`) at a time: a `Play`, `FEED`, or None for silence. It sends a
`Report` whenever there is audio. If any of its threads fails, it fades out, sends the reason and exits.
"""

import contextlib
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Final, Literal, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, Latency
from acquisition.audio.mute import MuteFile
from acquisition.audio.playback import FADE_OUT_S, PlaybackRefusedError
from acquisition.audio.stream import LATENCY_S, Stream
from acquisition.errors import describe_error

FALLING_SILENT_S = FADE_OUT_S + 2 * LATENCY_S
FEED: Final = "feed"  # A heartbeat: it tells the driver that the station's loop is still running.
_SEND_EVERY_S = 0.05
_CLOSING_S = 1.0


class Play(NamedTuple):
    start_s: float
    output: int
    samples: NDArray[np.float32]


Order = Play | Literal["feed"] | None


class Report(NamedTuple):
    blocks: list[AudioBlock]
    latency: Latency
    orders_done: int


class _Driver:
    """Runs each task that can block (on the station, the card or the disk) in a separate thread.

    The main thread only waits for the first error and then shuts the driver down.
    """

    def __init__(self, station: Connection) -> None:
        self._station = station
        self._stream: Stream | None = None
        self._mute_file: MuteFile | None = None
        self._orders_done = 0
        self._errors: queue.SimpleQueue[BaseException] = queue.SimpleQueue()
        self._sending = threading.Lock()
        self._ending = False

    def run(self) -> None:
        try:
            self._settings, self._peak_limits, mute_path = self._station.recv()
            if mute_path is not None:
                self._mute_file = mute_file = MuteFile(mute_path)
                self._start(lambda: mute_file.watch(self._interrupt))
            self._start(self._obey)
            self._start(self._capture)
            error = self._errors.get()
        except Exception as own_error:
            error = own_error
        self._end(describe_error(error))

    def _start(self, work: Callable[[], object]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._errors.put(error)

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread

    def _end(self, reason: str) -> None:
        self._ending = True
        if self._stream:
            self._stream.player.silence()
            time.sleep(FALLING_SILENT_S)
        # Sending the reason and closing the stream can both hang, so each gets a thread. If no thread can be started,
        # the station still sees this process exit.
        steps = [self._start(lambda: self._send(reason))]
        if self._stream:
            steps.append(self._start(self._stream.portaudio.close))
        for step in steps:
            step.join(_CLOSING_S / 2)

    def _send(self, message: Report | str) -> None:
        with self._sending:
            self._station.send(message)

    def _capture(self) -> None:
        self._stream = stream = Stream(self._settings, self._peak_limits)
        stream.portaudio.start()
        # Audio captured during the final fade-out is not sent, because no break would mark it as silenced.
        while not self._ending:
            if blocks := stream.read():
                self._send(Report(blocks, stream.latency, self._orders_done))
            time.sleep(_SEND_EVERY_S)

    def _obey(self) -> NoReturn:
        while True:
            order = self._station.recv()
            if self._stream and not self._ending:
                self._carry_out(self._stream, order)
            self._orders_done += 1

    def _carry_out(self, stream: Stream, order: Order) -> None:
        if order is None:
            stream.player.silence()
        elif self._mute_file and self._mute_file.is_muted:
            stream.player.interrupt()
            if isinstance(order, Play):
                stream.note_break("silenced")
        elif isinstance(order, Play):
            try:
                stream.play(*order)
            except PlaybackRefusedError:
                stream.note_break("late_playback")
        else:
            stream.player.feed()

    def _interrupt(self) -> None:
        if self._stream:
            self._stream.player.interrupt()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A sudden exit would click. The station stops this process.
    with contextlib.suppress(BaseException):
        _Driver(Connection(int(sys.argv[1]))).run()
    os._exit(0)  # PortAudio's own clean-up can hang.
