"""Copies the items to the far end, as `STATION/KIND/DAY/TIME`, and marks those whose copy has been verified.

Another item of the same name is never replaced. The name repeats after a wrong clock, or with a second station of
the same name; the later item then goes to `TIME-CHECKSUM`.
"""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Protocol
from urllib.parse import quote

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.records.text import storable_text
from daemon.runtime.alerts import Alerts
from daemon.runtime.outage import DeliveryError, Outage
from daemon.storage.archive.index import ArchiveIndex, IndexedItem
from daemon.storage.archive.items import ABOUT_FILE, SUMS_FILE, is_intact, second_name, write_durably
from daemon.storage.archive.rsync import Rsync
from daemon.storage.archive.write_queue import item_gap
from daemon.storage.store.gaps import commit_gaps
from daemon.storage.store.store import Store

logger = logging.getLogger(__name__)

_IDLE_S = 30.0
_ITEMS_AT_A_TIME = 10


class RemoteArchive(Protocol):
    def copy(self, root: Path, names: Sequence[PurePath]) -> None:
        """Returns only when the far copies agree with the items under `root`. Raises DeliveryError or OSError."""
        ...

    def probe(self) -> None: ...


class MountedFolder:
    def __init__(self, folder: Path, station: str) -> None:
        self._folder, self._station = folder, station

    def probe(self) -> None:
        # Never made here: while the disk is not mounted, the copies would fill this one.
        if not self._folder.is_dir():
            raise DeliveryError(f"{self._folder} is not there")

    def copy(self, root: Path, names: Sequence[PurePath]) -> None:
        self.probe()
        for name in names:
            item, far = root / name, self._folder / self._station / name
            if _holds_something_else(far, item):
                far = far.with_name(second_name(item))
                logger.warning("another item has the name %s at the far end, so this one goes to %s", name, far)
            if not is_intact(far):
                far.mkdir(parents=True, exist_ok=True)
                for path in item.iterdir():
                    write_durably(far / path.name, path.read_bytes())
            if not is_intact(far):
                raise DeliveryError(f"the copy {far} does not agree with its checksums")


def _holds_something_else(far: Path, item: Path) -> bool:
    """Anything but a copy of `item`, which may be damaged or cut short."""
    if not far.is_dir():
        return os.path.lexists(far)
    names = {path.name for path in far.iterdir()}
    return not names <= {path.name for path in item.iterdir()} or any(
        not (item / name).read_bytes().startswith((far / name).read_bytes()) for name in names & {ABOUT_FILE, SUMS_FILE}
    )


def remote_archive(config: Config) -> RemoteArchive:
    station, archive = quote(config.station.name, safe="").replace(".", "%2E"), config.archive
    if archive.folder:
        return MountedFolder(archive.folder, station)
    assert archive.rsync
    return Rsync(archive.rsync, archive.ssh_key_file, station)


class Transfer:
    name = "far end"

    def __init__(self, config: Config, shelf: ArchiveIndex, clock: Clock) -> None:
        self._station, self._shelf, self._remote = config.station.name, shelf, remote_archive(config)
        advice = "Check the mount or the link, and the room there. The items wait here."
        self._outage = Outage("archive", self.name, advice, config.alerts.undelivered_after_s, clock)
        self._damaged: set[PurePath] = set()
        self._failures: Counter[PurePath] = Counter()
        self._is_failing = False

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        local = [item for item in self._shelf.items() if not item.copied]
        names = {item.name for item in local}
        self._damaged &= names
        self._failures = Counter({name: count for name, count in self._failures.items() if name in names})
        waiting = [item for item in local if item.name not in self._damaged]
        batch = self._next_batch(waiting)
        doubtful = [item for item in batch if not is_intact(self._shelf.folder(item))]
        if vanished := [item for item in local if item.name in self._damaged and self._shelf.has_vanished(item)]:
            doubtful += vanished
        for item in doubtful:
            self._set_aside(item, store, alerts)
        if not self._damaged:
            alerts.clear("archive", "checksum")
        if doubtful:
            return 0.0
        copied, problem = self._copy(batch) if batch else (0, None)
        self._is_failing = bool(problem) and not copied
        if problem:
            wait_s = self._outage.failed(problem, alerts)
            return 0.0 if copied else wait_s
        if not self._failures.keys() - self._damaged - {item.name for item in batch}:
            self._outage.worked(alerts)
        return 0.0 if batch else _IDLE_S

    def close(self) -> None:
        """No connection outlasts a batch."""

    def _next_batch(self, waiting: Sequence[IndexedItem]) -> list[IndexedItem]:
        """Those that have failed go last, and after a failure one goes alone, so that no item holds up another."""
        untried = [item for item in waiting if item.name not in self._failures]
        in_turn = untried or sorted(waiting, key=lambda item: self._failures[item.name])
        return in_turn[: 1 if self._is_failing else _ITEMS_AT_A_TIME]

    def _set_aside(self, item: IndexedItem, store: Store, alerts: Alerts) -> None:
        folder = self._shelf.folder(item)
        if self._shelf.has_vanished(item):
            commit_gaps(store, self._station, [item_gap(item.name.parts[0], item.time_s, 0, "damaged")])
            self._shelf.delete(item)
            self._damaged.discard(item.name)
        elif os.path.lexists(folder):  # Otherwise the keeper has just deleted it.
            self._damaged.add(item.name)
            message = f"{folder} cannot be read or does not agree with its checksums, so it is not copied."
            alerts.set("archive", "checksum", storable_text(f"{message} Check the disk, then move or delete the item."))

    def _copy(self, batch: Sequence[IndexedItem]) -> tuple[int, str | None]:
        """Returns how many were copied, and why others were not."""
        try:
            self._remote.copy(self._shelf.folder(batch[0]).parents[2], [item.name for item in batch])
            for item in batch:
                self._shelf.mark_copied(item)
        except Exception as error:
            if len(batch) > 1 and self._is_there():
                outcomes = [self._copy([item]) for item in batch if self._shelf.folder(item).exists()]
                return sum(count for count, _ in outcomes), next((each for _, each in outcomes if each), None)
            if len(batch) == 1:
                self._failures[batch[0].name] += 1
            return 0, str(error) if isinstance(error, DeliveryError | OSError) else repr(error)
        return len(batch), None

    def _is_there(self) -> bool:
        try:
            self._remote.probe()
        except (DeliveryError, OSError):
            return False
        return True
