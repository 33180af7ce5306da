"""The notify protocol of systemd. Without NOTIFY_SOCKET it does nothing."""

import contextlib
import math
import os
import socket
import time


class ServiceManager:
    def __init__(self) -> None:
        # Removed from the environment, so that no child process can notify systemd in the station's name.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._feed_every_s = int(watchdog_us) / 4e6 if watchdog_us.isdigit() else math.inf
        self._fed_s = -math.inf
        self._status: str | None = None

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def show(self, status: str) -> None:
        """One line for `systemctl status`."""
        if status != self._status:
            self._status = status
            self._send(f"STATUS={' '.join(status.split())}")

    def feed_watchdog(self) -> None:
        if math.isfinite(self._feed_every_s) and time.monotonic() - self._fed_s >= self._feed_every_s:
            self._fed_s = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
