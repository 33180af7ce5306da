"""A remote archive that is reached with rsync, over SSH or through an rsync daemon."""

import logging
import re
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path, PurePath

from daemon.runtime.outage import DeliveryError
from daemon.storage.archive.items import ABOUT_FILE, SUMS_FILE, second_name

logger = logging.getLogger(__name__)

_STALLED_S = 120
_LONGEST_RSYNC_S = 6 * 3600
_OPTIONS = ("--recursive", "--checksum")
# In rsync's list of changes, `<f` is a file to send, and plus signs follow if the file is new. A dry run is used
# because the remote archive may be write-only.
_WOULD_REPLACE_ANOTHER = re.compile(rf"[<>]f[^+]\S* .*/({re.escape(ABOUT_FILE)}|{SUMS_FILE})")


class Rsync:
    def __init__(self, target: str, key_file: Path | None, station: str) -> None:
        self._target, self._station = target if target.endswith(":") else f"{target.rstrip('/')}/", station
        ssh = ["ssh", "-o", "BatchMode=yes", "-o", "ConnectTimeout=30", *(["-i", str(key_file)] if key_file else [])]
        self._options = [] if target.startswith("rsync://") or "::" in target else ["--rsh", shlex.join(ssh)]

    def probe(self) -> None:
        self._rsync(["--list-only", self._target])

    def copy(self, root: Path, names: Sequence[PurePath]) -> None:
        items = [f"{root}/./{name}" for name in names]
        places = ["--relative", *items, f"{self._target}{self._station}/"]
        if not any(map(_WOULD_REPLACE_ANOTHER.fullmatch, self._changes(places))):
            self._send(places)
        elif len(names) > 1:
            for name in names:
                self.copy(root, [name])
        else:
            remote = f"{self._target}{self._station}/{names[0].with_name(second_name(root / names[0]))}/"
            logger.warning("the remote archive has another item named %s, so this one goes to %s", names[0], remote)
            self._send([f"{root / names[0]}/", remote])

    def _send(self, places: Sequence[str]) -> None:
        self._rsync([*_OPTIONS, "--partial", *places])
        # A second pass reads the remote files, and lists those that would have to be sent again.
        if differing := self._changes(places):
            raise DeliveryError(f"the copy of {differing[0].partition(' ')[2]} does not agree with its checksum")

    def _changes(self, places: Sequence[str]) -> list[str]:
        return self._rsync([*_OPTIONS, "--dry-run", "--out-format=%i %n", *places]).splitlines()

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
