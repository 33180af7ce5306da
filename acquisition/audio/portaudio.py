"""A real sound card.

PortAudio can hang for ever when a card is removed, and it lists the cards only when it starts. So the card is opened in
a new process each time, which is killed when it stops delivering audio. The separate process also keeps the station's
work from delaying the audio callback.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.breaks import WaitingBreaks
from acquisition.audio.card import AudioBlock, Latency
from acquisition.audio.devices import CardSettings, require_portaudio
from acquisition.audio.driver import FEED, Play
from acquisition.audio.driver_process import DriverProcess as _DriverProcess
from acquisition.audio.playback import PlaybackRefusedError, require_within_ceiling
from acquisition.audio.stream import BUFFER_S
from acquisition.errors import AcquisitionError
from acquisition.supervised_thread import SupervisedThread

_REOPEN_AFTER_S = 3.0
_FEED_EVERY_S = 0.05


class PortAudioCard:
    """Opens the card by name, and opens it again whenever it stops delivering audio.

    A signal fades out unless `read` or `play` is called regularly. While `mute_file` exists, the driver plays nothing.
    """

    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float], mute_file: Path | None = None) -> None:
        require_portaudio()
        self.latency = Latency()
        self._settings, self._peak_limits, self._mute_file = settings, peak_limits, mute_file
        self._driver: _DriverProcess | None = None
        self._blocks: deque[AudioBlock] = deque()
        self._breaks = WaitingBreaks()
        self._overflow = False
        self._frames_kept = self._frames_read = 0
        self._fed_s = -math.inf
        self._thread = SupervisedThread("sound card", self._open_once, lambda: _REOPEN_AFTER_S)
        self._thread.supervise()

    @property
    def fault(self) -> str | None:
        return self._thread.supervise()

    def read(self) -> list[AudioBlock]:
        self._thread.supervise()
        if (driver := self._driver) and time.monotonic() - self._fed_s >= _FEED_EVERY_S:
            self._fed_s = time.monotonic()
            driver.order(FEED)
        blocks = [self._blocks.popleft() for _ in range(len(self._blocks))]
        self._frames_read += sum(len(block.samples) for block in blocks)
        return blocks

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        require_within_ceiling(self._peak_limits, output, samples)
        if (driver := self._driver) is None:
            raise PlaybackRefusedError("the sound card is not running")
        if start_s - self.latency.playback_s < time.time():
            raise PlaybackRefusedError("the signal's start time has passed")
        driver.order(Play(start_s, output, samples))

    def silence(self) -> None:
        if driver := self._driver:
            driver.order(None)

    def close(self) -> None:
        self.silence()
        self._thread.close(timeout_s=5)

    def _open_once(self) -> None:
        with contextlib.closing(_DriverProcess(self._settings, self._peak_limits, self._mute_file)) as driver:
            try:
                self._listen(driver)
            except AcquisitionError as error:
                self._thread.fault = str(error)
            finally:
                if self._driver is driver:
                    self._driver = None

    def _listen(self, driver: _DriverProcess) -> None:
        while not self._thread.closing.is_set():
            report = driver.receive()
            self._thread.beat()
            if report:
                self.latency, self._driver, self._thread.fault = report.latency, driver, None
                self._keep(report.blocks)

    def _keep(self, blocks: list[AudioBlock]) -> None:
        for block in blocks:
            is_full = self._frames_kept - self._frames_read >= BUFFER_S * block.sample_rate_hz
            if is_full or self._overflow:
                self._breaks.add(block.break_before)
                block = replace(block, break_before="overflow")
            if not is_full:
                self._blocks.append(self._breaks.marked(block))
                self._frames_kept += len(block.samples)
            self._overflow = is_full
