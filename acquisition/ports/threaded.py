"""The base of real ports: a thread that reads, and that reopens the port after any failure, with no retry limit."""

import os
import termios
from abc import ABC, abstractmethod
from collections import deque

from acquisition.clock import Clock
from acquisition.ports.port import Chunk
from acquisition.supervised_thread import SupervisedThread
from acquisition.text import printable

PORT_ERRORS = (OSError, ValueError, termios.error)
_MOST_CHUNKS = 3000
_SHORTEST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10.0


def describe_failure(name: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    return printable(f"{name}: {os.strerror(number) if number else error}")


class ThreadedPort(ABC):
    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = name, clock
        self._chunks: deque[Chunk] = deque()
        self._after_break = True
        self._retry_s = _SHORTEST_RETRY_S
        self._thread = SupervisedThread(name, self._open_once, lambda: self._retry_s)
        self._closing = self._thread.closing
        self._thread.supervise()

    @property
    def fault(self) -> str | None:
        return self._thread.supervise()

    @fault.setter
    def fault(self, fault: str | None) -> None:
        self._thread.fault = fault

    def read(self) -> list[Chunk]:
        self._thread.supervise()
        return [self._chunks.popleft() for _ in range(len(self._chunks))]

    def close(self) -> None:
        self._thread.close(timeout_s=1)

    @abstractmethod
    def _connect_and_read(self) -> None:
        """Open the port, clear `fault`, and pass data to `_deliver` until the port is closed or must be reopened.

        While nothing arrives, wait with `_thread.wait`, so that the thread does not count as hung.
        """

    def _deliver(self, data: bytes) -> None:
        self._thread.beat()
        if len(self._chunks) >= _MOST_CHUNKS:
            self._after_break = True
        elif data:
            self._chunks.append(Chunk(self._clock.now_s(), data, self._after_break))
            self._after_break, self._retry_s = False, _SHORTEST_RETRY_S

    def _open_once(self) -> None:
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        self._after_break = True
        try:
            self._connect_and_read()
        except PORT_ERRORS as error:
            self.fault = describe_failure(self._name, error)
