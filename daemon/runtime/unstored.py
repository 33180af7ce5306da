"""Passes the alerts that cannot be written to the store to `status` and the page.

The station serves them on a socket in Linux's abstract name space, which needs no disk and is local to the computer.
The station reads nothing from the clients.
"""

import hashlib
import logging
import os
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import TypeAdapter

from daemon.records import Alert

logger = logging.getLogger(__name__)

_ALERTS = TypeAdapter(list[Alert])
_TIMEOUT_S = 2.0
_LARGEST_ANSWER_BYTES = 4_000_000


@contextmanager
def serving_unstored(data_dir: Path, unstored: Callable[[], list[Alert]]) -> Iterator[None]:
    stopping = threading.Event()
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(_address(data_dir))
            listener.listen()
        except OSError as error:
            logger.warning("`status` and the page will not see alerts that cannot be stored: %s", error)
        else:
            threading.Thread(target=_serve, args=[listener, unstored, stopping], name="unstored", daemon=True).start()
        try:
            yield
        finally:
            stopping.set()
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)


def ask_for_unstored(data_dir: Path) -> list[Alert] | None:
    """The station's unstored alerts, oldest first. None if no station answers."""
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as station:
        station.settimeout(_TIMEOUT_S)
        station.connect(_address(data_dir))
        _, user_id, _ = struct.unpack("3I", station.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        if user_id in (0, os.getuid()) or user_id in _owners(data_dir):  # Any user could bind this socket name.
            with station.makefile("rb") as answer:
                return _ALERTS.validate_json(answer.read(_LARGEST_ANSWER_BYTES))
    return None


def _serve(listener: socket.socket, unstored: Callable[[], list[Alert]], stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            with listener.accept()[0] as client:
                client.settimeout(_TIMEOUT_S)
                client.sendall(_ALERTS.dump_json(unstored()))
        except Exception as error:
            if not stopping.wait(0.1):
                logger.debug("a request for the unstored alerts failed: %r", error)


def _owners(data_dir: Path) -> set[int]:
    return {path.stat().st_uid for path in (data_dir, *data_dir.glob("farfield.sqlite3*"))}


def _address(data_dir: Path) -> str:
    return f"\0farfield-{hashlib.sha256(os.fsencode(os.path.realpath(data_dir))).hexdigest()[:32]}"
