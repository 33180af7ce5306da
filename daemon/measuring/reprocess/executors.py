"""Where the shots are analysed: on this computer's processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from daemon.errors import StationError
from daemon.runtime.children import exit_with_parent

_CLUSTER_ANSWERS_WITHIN_S = 15


class Pool(NamedTuple):
    executor: Executor
    workers: int


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    workers = workers or len(os.sched_getaffinity(0))
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield Pool(executor, workers)
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def dask_pool(scheduler: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise StationError("--scheduler needs Dask; install farfield with its extra, as 'farfield[dask]'") from None
    try:
        client = Client(scheduler, timeout=_CLUSTER_ANSWERS_WITHIN_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StationError(f"--scheduler: cannot reach {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_ANSWERS_WITHIN_S)
        except TimeoutError:
            raise StationError(f"--scheduler: the cluster at {scheduler} has no workers") from None
        yield Pool(client.get_executor(pure=False), sum(client.nthreads().values()))


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group; the parent decides.
    os.nice(19)  # The station may be running on the same computer.
    threading.Thread(target=exit_with_parent, daemon=True).start()
