"""The data folder: one running station at a time, and never real and simulated records together."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.errors import StationError
from daemon.store.store import STORE_FILE, Store

MUTE_FILE = "muted"
_LOCK_FILE = "lock"


def is_in_use(data_dir: Path) -> bool:
    try:
        with (data_dir / _LOCK_FILE).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def own_store(data_dir: Path, station: str, *, simulated: bool) -> Iterator[Store]:
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        lock = (data_dir / _LOCK_FILE).open("w")
    except OSError as error:
        raise StationError(f"cannot use {data_dir} as the data folder: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StationError(f"another farfield is already running on {data_dir}") from None
        with Store(data_dir / STORE_FILE, station, durable=not simulated) as store:
            origin = "simulated" if simulated else "measured"
            stored_origin = store.settings().get("origin", origin)
            if stored_origin != origin:
                raise StationError(f"{data_dir} holds {stored_origin} records; use another folder for {origin} ones")
            store.save_settings({"origin": origin, "station": station})
            yield store
