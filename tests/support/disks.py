"""A small file system of its own that can be filled or made read-only. Root's rights do not help against either."""

import json
import os
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.commands import FARFIELD


class Disk:
    """`folder` is its path for the commands that it runs, and `outside` the same folder for the test itself."""

    def __init__(self, folder, holder_id):
        self.folder, self.outside = folder, Path(f"/proc/{holder_id}/root{folder}")
        self._enter = ["nsenter", f"--target={holder_id}", "--user", "--mount", "--preserve-credentials"]

    def run(self, *command):
        return subprocess.run([*self._enter, *map(str, command)], capture_output=True, text=True, timeout=120)

    def json_lines(self, *arguments):
        result = self.run(FARFIELD, *arguments, "--json")
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    @contextmanager
    def started(self, *arguments, log):
        with log.open("w") as output:
            environment = os.environ | {"JACK_NO_START_SERVER": "1"}
            command = [*self._enter, FARFIELD, *arguments]
            process = subprocess.Popen(command, stdout=output, stderr=output, env=environment, start_new_session=True)
        try:
            yield process
        finally:
            process.kill()
            process.wait()
            print(log.read_text())

    def fill(self):
        with suppress(OSError), (self.outside / "filler").open("ab", buffering=0) as file:
            while True:
                file.write(bytes(4096))

    def make_room(self):
        (self.outside / "filler").unlink()

    def remount(self, options):
        result = self.run("mount", "-o", f"remount,{options}", self.folder)
        assert result.returncode == 0, result.stderr


@contextmanager
def small_disk(folder):
    folder.mkdir()
    script = 'mount -t tmpfs -o size=12m small "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this computer allows no user name spaces")
        yield Disk(folder, holder.pid)
