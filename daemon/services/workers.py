"""Where models run. A slow or crashed model costs a prediction, never a measurement."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Protocol, TypeVar

T = TypeVar("T")

_GRACE_AT_CLOSE_S = 3.0


class WorkerError(Exception):
    """A job gave no result."""


class Worker(Protocol):
    def submit(self, job: Callable[[], T]) -> Future[T]: ...

    def close(self) -> None:
        """Every future is done when this returns."""
        ...


class InlineWorker:
    """Runs a job at once. For a simulated clock, which would not wait for it."""

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        """Nothing is ever pending."""


class ProcessWorker:
    """Runs one job at a time, each in a new process at the lowest priority."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._supervisor = ThreadPoolExecutor(1, "model worker")
        self._giving_up = threading.Event()

    def submit(self, job: Callable[[], T]) -> Future[T]:
        return self._supervisor.submit(self._supervise, job)

    def close(self) -> None:
        timer = threading.Timer(_GRACE_AT_CLOSE_S, self._giving_up.set)
        timer.start()
        self._supervisor.shutdown()
        timer.cancel()

    def _supervise(self, job: Callable[[], T]) -> T:
        # A forked child would inherit the sound card and the locks of other threads.
        context = multiprocessing.get_context("spawn")
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=_run_in_child, args=(job, sender), daemon=True)
        with sender:
            process.start()
        deadline_s = time.monotonic() + self._timeout_s
        try:
            while not receiver.poll(0.2):
                if self._giving_up.is_set():
                    raise WorkerError("the station was stopped")
                if time.monotonic() > deadline_s:
                    raise WorkerError(f"it took more than {self._timeout_s:g} s")
            outcome: T | WorkerError = receiver.recv()
        except EOFError:
            raise WorkerError("its process died") from None
        finally:
            receiver.close()
            process.kill()
            process.join()
        if isinstance(outcome, WorkerError):
            raise outcome
        return outcome


def _run_in_child(job: Callable[[], object], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group; the parent decides.
    os.nice(19)
    try:
        sender.send(job())
    except Exception as error:
        sender.send(WorkerError(repr(error)))
