"""Copies the items to the far end, as `STATION/KIND/DAY/TIME`, and marks those whose copy has been verified."""

import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Protocol
from urllib.parse import quote

from acquisition.clock import Clock
from daemon.archive.items import SUMS_FILE, is_intact, write_durably
from daemon.archive.shelf import Shelf
from daemon.config.schema import Config
from daemon.publish.destination import DeliveryError
from daemon.runtime.outage import Outage
from daemon.services.alerts import Alerts
from daemon.store.store import Store

_IDLE_S = 30.0
_ITEMS_AT_A_TIME = 10
_STALLED_S = 120
_LONGEST_RSYNC_S = 6 * 3600


class FarEnd(Protocol):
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
            if is_intact(far) and (far / SUMS_FILE).read_bytes() != (item / SUMS_FILE).read_bytes():
                raise DeliveryError(f"{far} holds another item; is there a second station of this name?")
            if not is_intact(far):
                shutil.rmtree(far, ignore_errors=True)
                far.mkdir(parents=True)
                for path in item.iterdir():
                    write_durably(far / path.name, path.read_bytes())
            if not is_intact(far):
                raise DeliveryError(f"the copy {far} does not agree with its checksums")


class Rsync:
    def __init__(self, target: str, key_file: Path | None, station: str) -> None:
        self._target, self._station = target if target.endswith(":") else f"{target.rstrip('/')}/", station
        ssh = ["ssh", "-o", "BatchMode=yes", "-o", "ConnectTimeout=30", *(["-i", str(key_file)] if key_file else [])]
        self._options = [] if target.startswith("rsync://") or "::" in target else ["--rsh", shlex.join(ssh)]

    def probe(self) -> None:
        self._rsync(["--list-only", self._target])

    def copy(self, root: Path, names: Sequence[PurePath]) -> None:
        places = [*(f"{root}/./{name}" for name in names), f"{self._target}{self._station}/"]
        options = ["--recursive", "--relative", "--checksum"]
        self._rsync([*options, "--partial", *places])
        # A second pass reads the far files, and names those that it would have to send again.
        if differing := self._rsync([*options, "--dry-run", "--out-format=%n", *places]).split():
            raise DeliveryError(f"the copy of {differing[0]} does not agree with its checksum")

    def _rsync(self, arguments: Sequence[str]) -> str:
        command = ["rsync", "--no-motd", f"--timeout={_STALLED_S}", *self._options, *arguments]
        try:
            result = subprocess.run(
                command,
                capture_output=True,
                text=True,
                errors="replace",
                stdin=subprocess.DEVNULL,
                timeout=_LONGEST_RSYNC_S,
                start_new_session=True,  # Without a terminal, it cannot ask for a password.
            )
        except FileNotFoundError:
            raise DeliveryError("rsync is not installed") from None
        except subprocess.TimeoutExpired:
            raise DeliveryError("rsync did not finish") from None
        if result.returncode:
            raise DeliveryError(
                (result.stderr.strip() or f"rsync ended with {result.returncode}").splitlines()[0][:300]
            )
        return result.stdout


def far_end(config: Config) -> FarEnd:
    station, archive = quote(config.station.name, safe="").replace(".", "%2E"), config.archive
    if archive.folder:
        return MountedFolder(archive.folder, station)
    assert archive.rsync
    return Rsync(archive.rsync, archive.ssh_key_file, station)


class Transfer:
    name = "far end"

    def __init__(self, config: Config, shelf: Shelf, clock: Clock) -> None:
        self._shelf, self._far_end = shelf, far_end(config)
        advice = "Check the mount or the link, and the room there. The items wait here."
        self._outage = Outage("archive", self.name, advice, config.alerts.undelivered_after_s, clock)
        self._damaged: set[PurePath] = set()

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        local = [item for item in self._shelf.items() if not item.copied]
        self._damaged &= {item.name for item in local if self._shelf.folder(item).exists()}
        waiting = [item for item in local if item.name not in self._damaged and self._shelf.folder(item).exists()]
        batch = waiting[:_ITEMS_AT_A_TIME]
        if damaged := [item for item in batch if not is_intact(self._shelf.folder(item))]:
            self._damaged |= {item.name for item in damaged}
            message = f"{self._shelf.folder(damaged[0])} does not agree with its checksums, so it is not copied."
            alerts.set("archive", "checksum", f"{message} Check the disk, then move or delete the item.")
            return 0.0
        if not batch:
            if not self._damaged:
                alerts.clear("archive", "checksum")
            return _IDLE_S
        try:
            self._far_end.copy(self._shelf.folder(batch[0]).parents[2], [item.name for item in batch])
        except (DeliveryError, OSError) as error:
            return self._outage.failed(str(error), alerts)
        self._outage.worked(alerts)
        for item in batch:
            self._shelf.mark_copied(item)
        return 0.0

    def close(self) -> None:
        """No connection outlasts a batch."""
