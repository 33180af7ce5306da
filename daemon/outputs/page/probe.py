"""Checks that the station's own page still answers, without blocking."""

import socket
from contextlib import suppress

_REQUEST = b"GET /health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
_CONNECT_S = 1.0


class Probe:
    def __init__(self) -> None:
        self._connection: socket.socket | None = None

    def ask(self, address: tuple[str, int]) -> None:
        """Send a request, unless an earlier one is still waiting for its answer."""
        if self._connection is None:
            with suppress(OSError):
                self._connection = socket.create_connection(address, _CONNECT_S)
                self._connection.setblocking(False)
                self._connection.send(_REQUEST)

    def is_answered(self) -> bool:
        """Any HTTP status is accepted: 503 means that the page works, although the station does not."""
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
