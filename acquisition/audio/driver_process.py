"""Starts one driver process and talks to it from the station's side. Every wait here has a timeout."""

import contextlib
import multiprocessing
import os
import queue
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from acquisition.audio.devices import CardSettings
from acquisition.audio.driver import FALLING_SILENT_S, Order, Report
from acquisition.errors import AcquisitionError, describe_error

_STALLED_AFTER_S = 3
_LONGEST_OPENING_S = 20.0
_POLL_S = 0.25
_DRIVER = "from acquisition.audio.driver import main; main()"


class DriverProcess:
    def __init__(self, settings: CardSettings, peak_limits: Mapping[int, float], mute_file: Path | None) -> None:
        self._orders: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._orders.put((settings, dict(peak_limits), mute_file))
        self._orders_given = self._orders_done = 0
        self._sending_fault: str | None = None
        self._audio_due_in_s, self._orders_due_in_s = _LONGEST_OPENING_S, float(_STALLED_AFTER_S)
        self._polled_s = time.monotonic()
        with contextlib.ExitStack() as undo:
            self._connection, theirs = multiprocessing.Pipe()
            undo.callback(self._connection.close)
            with theirs:
                self._socket = undo.enter_context(socket.socket(fileno=os.dup(self._connection.fileno())))
                # The driver may stop in the middle of a message.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _STALLED_AFTER_S, 0))
                # The driver gets a new session, so that Ctrl-C reaches only the station, which then stops the driver.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _DRIVER, str(theirs.fileno())],
                    pass_fds=[theirs.fileno()],
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                )
            undo.callback(self._end_process)
            self._sender = threading.Thread(target=self._send, name="playback", daemon=True)
            self._sender.start()
            undo.pop_all()

    def order(self, order: Order) -> None:
        self._orders_given += 1
        self._orders.put(order)

    def receive(self) -> Report | None:
        """Wait briefly for a report; None if none came. Raises AcquisitionError if the driver has failed or stalled."""
        if self._sending_fault:
            raise AcquisitionError(self._sending_fault)
        try:
            message: Report | str | None = self._connection.recv() if self._connection.poll(_POLL_S) else None
        except BlockingIOError:
            raise AcquisitionError("the sound card delivers no audio") from None
        except (OSError, EOFError):
            raise AcquisitionError("the sound card's driver ended") from None
        if isinstance(message, str):
            raise AcquisitionError(message)
        self._require_progress(message)
        return message

    def close(self) -> None:
        with self._socket, self._connection:
            self._end_process()
            self._orders.put(None)  # Sending this fails on the closed socket, which ends the sender thread.
            self._sender.join(_STALLED_AFTER_S)

    def _require_progress(self, report: Report | None) -> None:
        """Raise AcquisitionError if the driver has stopped sending audio or carrying out orders.

        Each call counts at most one poll interval, so that a pause of this process is not mistaken for a stalled card.
        """
        previous_s, self._polled_s = self._polled_s, time.monotonic()
        waited_s = min(self._polled_s - previous_s, _POLL_S)
        if report is None:
            self._audio_due_in_s -= waited_s
            if self._audio_due_in_s <= 0:
                raise AcquisitionError("the sound card delivers no audio")
            return
        is_stuck = self._orders_done == report.orders_done < self._orders_given
        self._orders_due_in_s = self._orders_due_in_s - waited_s if is_stuck else _STALLED_AFTER_S
        self._audio_due_in_s, self._orders_done = _STALLED_AFTER_S, report.orders_done
        if self._orders_due_in_s <= 0:
            raise AcquisitionError("the sound card's driver takes no orders")

    def _end_process(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(FALLING_SILENT_S + 1.5)
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):  # The process may be stuck in the kernel, on the card.
            self._process.wait(_STALLED_AFTER_S)

    def _send(self) -> None:
        try:
            while True:
                self._connection.send(self._orders.get())
        except ConnectionError:
            pass  # The driver has ended, and `receive` finds out why.
        except Exception as error:
            self._sending_fault = f"an order did not reach the sound card's driver: {describe_error(error)}"
