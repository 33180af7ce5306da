"""Real serial ports, through pyserial."""

import contextlib
import math
import termios
import threading
import time
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal

import serial
from serial.tools import list_ports

from acquisition.clock import Clock
from acquisition.errors import AcquisitionError
from acquisition.ports.threaded import PORT_ERRORS, ThreadedPort, describe_failure

# Waking for each frame costs more than parsing it, so the bytes are left to gather in the kernel.
_GATHER_S = 0.2
_MOST_READS = 4096
_LONGEST_WRITE_S = 2.0


def describe_ports() -> list[tuple[str, str]]:
    """Each port's most stable path, and its description. A USB adapter can reconnect with another ttyUSB number."""
    links = [*sorted(Path("/dev/serial/by-path").glob("*")), *sorted(Path("/dev/serial/by-id").glob("*"))]
    stable_paths = {str(link.resolve()): str(link) for link in links}
    return [(stable_paths.get(port.device, port.device), port.description) for port in list_ports.comports()]


@dataclass(frozen=True)
class PortSettings:
    url: str
    baud: int
    greeting: bytes = b""  # sent when the port opens
    poll: bytes = b""
    poll_interval_s: float = math.inf


class SerialPort(ThreadedPort):
    def __init__(self, settings: PortSettings, clock: Clock) -> None:
        self._settings = settings
        self._reopening = threading.Event()
        super().__init__(settings.url, clock)

    def reopen(self) -> None:
        self._reopening.set()

    def _connect_and_read(self) -> None:
        settings = self._settings
        self._reopening.clear()
        with serial.serial_for_url(settings.url, settings.baud, timeout=0) as port:
            if isinstance(port, serial.Serial):  # Not every kind of URL supports a write timeout.
                port.write_timeout = _LONGEST_WRITE_S
            self.fault = None
            port.write(settings.greeting)
            next_poll_s = 0.0
            while not (self._thread.wait(_GATHER_S) or self._reopening.is_set()):
                if settings.poll and time.monotonic() >= next_poll_s:
                    next_poll_s = time.monotonic() + settings.poll_interval_s
                    port.write(settings.poll)
                self._deliver(b"".join(islice(iter(partial(port.read, 4096), b""), _MOST_READS)))


class ControlLine:
    """A relay on RTS or DTR. The port is open only while the relay is on, so a dying process releases it.

    Linux raises both lines when it opens a port, before a program can choose, unless the port's speed is 0. So the
    speed is set to 0, which the port remembers. Only the first opening after a boot, or after the adapter is plugged
    in, raises both lines.
    """

    def __init__(self, url: str, line: Literal["rts", "dtr"]) -> None:
        self._url, self._line = url, line
        self._port: serial.SerialBase | None = None

    def set(self, on: bool) -> None:
        if self._port is not None:
            with contextlib.suppress(*PORT_ERRORS), contextlib.closing(self._port):
                self._port.rts = self._port.dtr = False
            self._port = None
        if on:
            try:
                self._open()
            except PORT_ERRORS as error:
                self.set(False)
                raise AcquisitionError(describe_failure(self._url, error)) from error

    def _open(self) -> None:
        self._port = port = serial.serial_for_url(self._url, do_not_open=True)
        port.rts, port.dtr = self._line == "rts", self._line == "dtr"
        if not isinstance(port, serial.Serial):
            port.open()
            return
        port.baudrate = 0
        port.open()
        # Linux lowers the lines at the last close only with HUPCL, and pyserial leaves that as it finds it.
        attributes = termios.tcgetattr(port.fileno())
        attributes[2] |= termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
