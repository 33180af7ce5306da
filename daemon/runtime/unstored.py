"""Passes what is not in the store to `status` and the page: alerts that cannot be written, and edits of the config.

The station serves each on a socket in Linux's abstract name space, which needs no disk and is local to the computer.
The station reads nothing from the clients.
"""

import hashlib
import json
import logging
import os
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel, TypeAdapter

from daemon.records import Alert

logger = logging.getLogger(__name__)

_ALERTS = TypeAdapter(list[Alert])
_EDITS = "-edits"
_TIMEOUT_S = 2.0
_LARGEST_ANSWER_BYTES = 4_000_000


class ConfigEdits(BaseModel):
    """The keys in which the config `file` differs from what runs. None if the file has mistakes or is gone."""

    file: str
    keys: list[str] | None


def serving_unstored(data_dir: Path, unstored: Callable[[], list[Alert]]) -> AbstractContextManager[None]:
    return _serving(_address(data_dir), lambda: _ALERTS.dump_json(unstored()), "alerts that cannot be stored")


def serving_edits(data_dir: Path, edits: Callable[[], ConfigEdits]) -> AbstractContextManager[None]:
    # Unlike pydantic, the json module accepts a file name that is not UTF-8.
    return _serving(_address(data_dir) + _EDITS, lambda: json.dumps(vars(edits())).encode(), "changed secrets")


def ask_for_unstored(data_dir: Path) -> list[Alert] | None:
    """The station's unstored alerts, oldest first. None if no station answers."""
    with suppress(OSError, ValueError):
        return _ALERTS.validate_json(_ask(data_dir, _address(data_dir)))
    return None


def ask_for_edits(data_dir: Path) -> ConfigEdits | None:
    """None if no station answers. A simulated one never does."""
    with suppress(OSError, ValueError):
        return ConfigEdits.model_validate(json.loads(_ask(data_dir, _address(data_dir) + _EDITS)))
    return None


@contextmanager
def _serving(address: str, answer: Callable[[], bytes], subject: str) -> Iterator[None]:
    stopping = threading.Event()
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
            listener.listen()
        except OSError as error:
            logger.warning("`status` and the page will not see %s: %s", subject, error)
        else:
            threading.Thread(target=_serve, args=[listener, answer, stopping], name="unstored", daemon=True).start()
        try:
            yield
        finally:
            stopping.set()
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)


def _ask(data_dir: Path, address: str) -> bytes:
    with socket.socket(socket.AF_UNIX) as station:
        station.settimeout(_TIMEOUT_S)
        station.connect(address)
        _, user_id, _ = struct.unpack("3I", station.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        if user_id not in (0, os.getuid()) and user_id not in _owners(data_dir):  # Any user could bind this name.
            raise PermissionError
        with station.makefile("rb") as answer:
            return answer.read(_LARGEST_ANSWER_BYTES)


def _serve(listener: socket.socket, answer: Callable[[], bytes], stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            with listener.accept()[0] as client:
                client.settimeout(_TIMEOUT_S)
                client.sendall(answer())
        except Exception as error:
            if not stopping.wait(0.1):
                logger.debug("a request to the station failed: %r", error)


def _owners(data_dir: Path) -> set[int]:
    return {path.stat().st_uid for path in (data_dir, *data_dir.glob("farfield.sqlite3*"))}


def _address(data_dir: Path) -> str:
    return f"\0farfield-{hashlib.sha256(os.fsencode(os.path.realpath(data_dir))).hexdigest()[:32]}"
