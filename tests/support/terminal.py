"""A command on a pseudo-terminal, as a person runs it."""

import os
import re
import select
import subprocess
import time
from contextlib import contextmanager, suppress

from tests.support.commands import FARFIELD


class Terminal:
    def __init__(self, process, master):
        self.process, self.text, self._master, self._seen = process, "", master, 0

    def wait_for(self, pattern, timeout_s=120):
        deadline_s = time.monotonic() + timeout_s
        while not (found := re.compile(pattern).search(self.text, self._seen)):
            assert time.monotonic() < deadline_s, f"{pattern} never came"
            if select.select([self._master], [], [], 0.2)[0]:
                with suppress(OSError):  # The command has closed the terminal.
                    self.text += os.read(self._master, 65536).decode(errors="replace")
                    continue
                raise AssertionError(f"the command ended before {pattern}")
        self._seen = found.end()
        return found

    def type(self, line):
        os.write(self._master, f"{line}\n".encode())


@contextmanager
def in_terminal(*arguments, environment=None):
    master, slave = os.openpty()
    options = {"env": os.environ | (environment or {}), "start_new_session": True}
    process = subprocess.Popen([FARFIELD, *map(str, arguments)], stdin=slave, stdout=slave, stderr=slave, **options)
    os.close(slave)
    terminal = Terminal(process, master)
    try:
        yield terminal
    finally:
        process.kill()
        process.wait()
        os.close(master)
        print(terminal.text)  # Shown if the test fails.
