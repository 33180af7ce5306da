"""A real sound card.

PortAudio can hang for good when a card goes, and it lists the cards only when it starts. So each opening has a
process of its own, which is killed when it stops delivering. That also keeps the station's work off the callback.
"""

import contextlib
import multiprocessing
import os
import queue
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, Latency
from acquisition.audio.devices import CardSettings, require_portaudio
from acquisition.audio.driver import FALLING_SILENT_S, Play
from acquisition.audio.playback import PlaybackRefusedError, require_within_ceiling
from acquisition.audio.stream import BUFFER_S

_STALLED_AFTER_S = 3.0
_LONGEST_OPENING_S = 20.0
_REOPEN_AFTER_S = 3.0
_POLL_S = 0.25
_DRIVER = "from acquisition.audio.driver import main; main()"


class _DriverProcess:
    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float]) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        with theirs:
            # In a session of its own, Ctrl-C reaches it only through the station.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _DRIVER, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        self.orders: queue.SimpleQueue[object] = queue.SimpleQueue()
        self.orders.put((settings, dict(peak_limits)))
        self._sender = threading.Thread(target=self._send, args=[self.connection], name="playback", daemon=True)
        self._sender.start()

    def close(self) -> None:
        with socket.socket(fileno=os.dup(self.connection.fileno())) as link, contextlib.suppress(OSError):
            link.shutdown(socket.SHUT_RDWR)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(FALLING_SILENT_S + 1.5)
        self._process.kill()
        self._process.wait()
        self.orders.put(None)  # Sending it fails, which ends the thread.
        self._sender.join()
        self.connection.close()

    def _send(self, connection: Connection) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection.send(self.orders.get())


class PortAudioCard:
    """Opens the card by name, and again whenever it stops delivering."""

    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float]) -> None:
        require_portaudio()
        self.latency = Latency()
        self._settings, self._peak_limits = settings, peak_limits
        self._driver: _DriverProcess | None = None
        self._blocks: deque[AudioBlock] = deque()
        self._overflow = False
        self.fault: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_open, name="sound card", daemon=True)
        self._thread.start()

    def read(self) -> list[AudioBlock]:
        return [self._blocks.popleft() for _ in range(len(self._blocks))]

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        require_within_ceiling(self._peak_limits, output, samples)
        if (driver := self._driver) is None:
            raise PlaybackRefusedError("the sound card is not running")
        if start_s - self.latency.playback_s < time.time():
            raise PlaybackRefusedError("the signal's start time has passed")
        driver.orders.put(Play(start_s, output, samples))

    def silence(self) -> None:
        if driver := self._driver:
            driver.orders.put(None)

    def close(self) -> None:
        self.silence()
        self._closing.set()
        self._thread.join(timeout=5)

    def _keep_open(self) -> None:
        while True:
            try:
                with contextlib.closing(_DriverProcess(self._settings, self._peak_limits)) as driver:
                    try:
                        self.fault = self._listen(driver)
                    finally:
                        self._driver = None
            except (OSError, EOFError):
                self.fault = "the sound card's driver ended"
            if self._closing.wait(_REOPEN_AFTER_S):
                return

    def _listen(self, driver: _DriverProcess) -> str | None:
        """Returns why it had to stop. Polls are counted, so that a pause of this process is no stall of the card."""
        patience_s = _LONGEST_OPENING_S
        while not self._closing.is_set():
            if not driver.connection.poll(_POLL_S):
                patience_s -= _POLL_S
                if patience_s <= 0:
                    return "the sound card delivers no audio"
                continue
            message, patience_s = driver.connection.recv(), _STALLED_AFTER_S
            if isinstance(message, str):
                return message
            if isinstance(message, Latency):
                self.latency = message
            else:
                self._driver, self.fault = driver, None
                self._keep(message)
        return None

    def _keep(self, blocks: list[AudioBlock]) -> None:
        for block in blocks:
            if len(self._blocks) * len(block.samples) >= BUFFER_S * block.sample_rate_hz:
                self._overflow = True
            else:
                self._blocks.append(replace(block, break_before="overflow") if self._overflow else block)
                self._overflow = False
