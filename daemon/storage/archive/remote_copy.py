"""Copies the items to the remote archive, as `STATION/KIND/DAY/TIME`, and marks those whose copy is verified.

A different item with the same name is never replaced. Names can repeat after a wrong clock, or if two stations have the
same name. The later item then goes to `TIME-CHECKSUM`.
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
        """Copy the items under `root` and verify the remote copies. Raises DeliveryError or OSError on failure."""
        ...

    def probe(self) -> None: ...


class MountedFolder:
    def __init__(self, folder: Path, station: str) -> None:
        self._folder, self._station = folder, station

    def probe(self) -> None:
        # Never create the folder: while the remote disk is not mounted, the copies would fill the local disk.
        if not self._folder.is_dir():
            raise DeliveryError(f"{self._folder} is not there")

    def copy(self, root: Path, names: Sequence[PurePath]) -> None:
        self.probe()
        for name in names:
            item, remote = root / name, self._folder / self._station / name
            if _holds_something_else(remote, item):
                remote = remote.with_name(second_name(item))
                logger.warning("the remote archive has another item named %s, so this one goes to %s", name, remote)
            if not is_intact(remote):
                remote.mkdir(parents=True, exist_ok=True)
                for path in item.iterdir():
                    write_durably(remote / path.name, path.read_bytes())
            if not is_intact(remote):
                raise DeliveryError(f"the copy {remote} does not agree with its checksums")


def _holds_something_else(remote: Path, item: Path) -> bool:
    """Whether `remote` holds something other than a copy of `item`. A damaged or truncated copy counts as a copy."""
    if not remote.is_dir():
        return os.path.lexists(remote)
    names = {path.name for path in remote.iterdir()}
    return not names <= {path.name for path in item.iterdir()} or any(
        not (item / name).read_bytes().startswith((remote / name).read_bytes())
        for name in names & {ABOUT_FILE, SUMS_FILE}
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
        self._station, self._index, self._remote = config.station.name, shelf, remote_archive(config)
        advice = "Check the mount or the network, and the free space at the destination. The items are kept locally."
        self._outage = Outage("archive", self.name, advice, config.alerts.undelivered_after_s, clock)
        self._damaged: set[PurePath] = set()
        self._failures: Counter[PurePath] = Counter()
        self._is_failing = False

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        local = [item for item in self._index.items() if not item.copied]
        names = {item.name for item in local}
        self._damaged &= names
        self._failures = Counter({name: count for name, count in self._failures.items() if name in names})
        waiting = [item for item in local if item.name not in self._damaged]
        batch = self._next_batch(waiting)
        unusable = [item for item in batch if not is_intact(self._index.folder(item))]
        if vanished := [item for item in local if item.name in self._damaged and self._index.has_vanished(item)]:
            unusable += vanished
        for item in unusable:
            self._set_aside(item, store, alerts)
        if not self._damaged:
            alerts.clear("archive", "checksum")
        if unusable:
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
        """Nothing to close, because no connection stays open after a batch."""

    def _next_batch(self, waiting: Sequence[IndexedItem]) -> list[IndexedItem]:
        """Choose the next items to copy, so that no item can block another.

        Items that have failed go last. After a failure, a batch has only one item.
        """
        untried = [item for item in waiting if item.name not in self._failures]
        in_turn = untried or sorted(waiting, key=lambda item: self._failures[item.name])
        return in_turn[: 1 if self._is_failing else _ITEMS_AT_A_TIME]

    def _set_aside(self, item: IndexedItem, store: Store, alerts: Alerts) -> None:
        folder = self._index.folder(item)
        if self._index.has_vanished(item):
            commit_gaps(store, self._station, [item_gap(item.name.parts[0], item.time_s, 0, "damaged")])
            self._index.delete(item)
            self._damaged.discard(item.name)
        elif os.path.lexists(folder):  # Otherwise retention has just deleted the item.
            self._damaged.add(item.name)
            message = f"{folder} cannot be read or does not agree with its checksums, so it is not copied."
            alerts.set("archive", "checksum", storable_text(f"{message} Check the disk, then move or delete the item."))

    def _copy(self, batch: Sequence[IndexedItem]) -> tuple[int, str | None]:
        """Returns how many items were copied, and why the others were not."""
        try:
            self._remote.copy(self._index.folder(batch[0]).parents[2], [item.name for item in batch])
            for item in batch:
                self._index.mark_copied(item)
        except Exception as error:
            if len(batch) > 1 and self._is_reachable():
                outcomes = [self._copy([item]) for item in batch if self._index.folder(item).exists()]
                return sum(count for count, _ in outcomes), next((each for _, each in outcomes if each), None)
            if len(batch) == 1:
                self._failures[batch[0].name] += 1
            return 0, str(error) if isinstance(error, DeliveryError | OSError) else repr(error)
        return len(batch), None

    def _is_reachable(self) -> bool:
        try:
            self._remote.probe()
        except (DeliveryError, OSError):
            return False
        return True
