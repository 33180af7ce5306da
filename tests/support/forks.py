"""Runs the installed `farfield` script in forks of a process that has already done the slow imports.

That saves up to three seconds for each command. A fork has its own arguments, environment, folder, streams and session,
and ends as any Python process does. But all forks have the same hash seed, and variables that are read when Python or
a library starts have no effect on them.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

_SLOW_MODULES = ["daemon.cli.app", "daemon.simulation.simulation", "daemon.station.live", "rich.progress"]


def run_forked(command, env, cwd, timeout):
    """Like `subprocess.run` with captured text. For one thread at a time."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, "stdout"), Path(folder, "stderr")]
        server = _server()
        request = [command, env, cwd or Path.cwd(), outputs, timeout]
        print(json.dumps(request, default=str), file=server.stdin, flush=True)
        code = int(server.stdout.readline())
        if code == -signal.SIGALRM:
            raise subprocess.TimeoutExpired(command, timeout)
        return subprocess.CompletedProcess(command, code, *(path.read_text() for path in outputs))


@cache
def _server():
    # The limit on BLAS threads is the command's own, which comes too late in a fork.
    environment = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
    server = subprocess.Popen(
        [sys.executable, "-P", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    )
    atexit.register(server.communicate)
    return server


def _serve():
    import numpy as np

    from dsp.levels.meter import Meter

    for name in _SLOW_MODULES:
        importlib.import_module(name)
    Meter(6000, [0]).add(np.zeros((1, 1)))  # This loads the compiled kernel.
    gc.freeze()  # Otherwise each fork's garbage collector would visit, and so copy, all these objects.
    for request in sys.stdin:
        if (child := os.fork()) == 0:
            _become(*json.loads(request))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


def _become(command, environment, cwd, outputs, timeout_s):
    os.setsid()
    signal.alarm(timeout_s)
    for stream, path, mode in zip((sys.stdin, sys.stdout, sys.stderr), (os.devnull, *outputs), "rww", strict=True):
        with Path(path).open(mode) as file:
            os.dup2(file.fileno(), stream.fileno())
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    runpy.run_path(command[0], run_name="__main__")
    sys.exit()


if __name__ == "__main__":
    _serve()
