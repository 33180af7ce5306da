"""Asks the station's own page whether it still answers, without waiting for it."""

import socket
from contextlib import suppress

_REQUEST = b"GET /health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
_CONNECT_S = 1.0


class Probe:
    def __init__(self) -> None:
        self._connection: socket.socket | None = None

    def ask(self, address: tuple[str, int]) -> None:
        """Unless a request is still open."""
        if self._connection is None:
            with suppress(OSError):
                self._connection = socket.create_connection(address, _CONNECT_S)
                self._connection.setblocking(False)
                self._connection.send(_REQUEST)

    def is_answered(self) -> bool:
        """Any status will do: 503 is the answer of a working page about a station that is not."""
        try:
            answer = self._connection.recv(4096) if self._connection else b""
        except BlockingIOError:
            return False
        except OSError:
            answer = b""
        self.close()
        return answer.startswith(b"HTTP/")

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
