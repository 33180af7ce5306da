"""Real serial ports, through pyserial."""

import contextlib
import os
import termios
import threading
from collections import deque
from pathlib import Path
from typing import Literal

import serial
from serial.tools import list_ports

from acquisition.clock import Clock
from acquisition.errors import AcquisitionError
from acquisition.ports.port import Chunk

_PORT_ERRORS = (OSError, ValueError, termios.error)
_READ_TIMEOUT_S = 0.1
_MOST_CHUNKS = 3000
_LONGEST_RETRY_S = 10.0


def describe_ports() -> list[tuple[str, str]]:
    """Each port's most stable path, and what it is. A USB adapter may return under another ttyUSB number."""
    links = [*sorted(Path("/dev/serial/by-path").glob("*")), *sorted(Path("/dev/serial/by-id").glob("*"))]
    stable_paths = {str(link.resolve()): str(link) for link in links}
    return [(stable_paths.get(port.device, port.device), port.description) for port in list_ports.comports()]


def _failure(url: str, error: Exception) -> AcquisitionError:
    number = getattr(error, "errno", None)
    return AcquisitionError(f"{url}: {os.strerror(number) if number else error}")


class SerialPort:
    """Reads in a thread of its own, and reopens for ever after any failure."""

    def __init__(self, url: str, baud: int, clock: Clock) -> None:
        self.fault: str | None = None
        self._url, self._baud, self._clock = url, baud, clock
        self._chunks: deque[Chunk] = deque()
        self._retry_s = 0.0
        self._reopening = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_reading, name=f"port {url}", daemon=True)
        self._thread.start()

    def read(self) -> list[Chunk]:
        return [self._chunks.popleft() for _ in range(len(self._chunks))]

    def reopen(self) -> None:
        self._reopening.set()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=1)

    def _keep_reading(self) -> None:
        while not self._closing.wait(self._retry_s):
            self._retry_s = min(2 * self._retry_s + 0.25, _LONGEST_RETRY_S)
            self._reopening.clear()
            try:
                with serial.serial_for_url(self._url, self._baud, timeout=_READ_TIMEOUT_S) as port:
                    self.fault = None
                    self._read_from(port)
            except _PORT_ERRORS as error:
                self.fault = str(_failure(self._url, error))

    def _read_from(self, port: serial.SerialBase) -> None:
        after_break = True
        while not (self._closing.is_set() or self._reopening.is_set()):
            # Asking for more than can come makes one read of each timeout, not one of each byte.
            data = port.read(4096)
            if len(self._chunks) >= _MOST_CHUNKS:
                after_break = True
            elif data:
                self._chunks.append(Chunk(self._clock.now_s(), data, after_break))
                after_break, self._retry_s = False, 0.25


class ControlLine:
    """A relay on RTS or DTR. The port is open only while the relay is on, so a dying process releases it."""

    def __init__(self, url: str, line: Literal["rts", "dtr"]) -> None:
        self._url, self._line = url, line
        self._port: serial.SerialBase | None = None

    def set(self, on: bool) -> None:
        if self._port is not None:
            with contextlib.suppress(*_PORT_ERRORS), self._port:
                self._port.rts = self._port.dtr = False
            self._port = None
        if on:
            try:
                port = serial.serial_for_url(self._url, do_not_open=True)
                port.rts, port.dtr = self._line == "rts", self._line == "dtr"
                port.open()
            except _PORT_ERRORS as error:
                raise _failure(self._url, error) from error
            self._port = port
