"""Workers that run the models. A slow or crashed model can lose a prediction, but never a measurement."""

import multiprocessing
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Protocol, TypeVar

from daemon.runtime.children import start_child
from propagation.models.model import RefusedError

T = TypeVar("T")

SHORTEST_TIMEOUT_S = 600
_GRACE_AT_CLOSE_S = 3.0
_GRACE_AFTER_TIMEOUT_S = 60.0


class WorkerError(Exception):
    """A job gave no result."""


class StoppedError(WorkerError):
    """The worker was closed before the job was done."""


class Worker(Protocol):
    def submit(self, job: Callable[[], T], lane: str = "", timeout_s: float | None = None) -> Future[T]:
        """Queue a job. `lane` names the queue; its jobs run one at a time, and never wait for another queue."""
        ...

    def close(self) -> None:
        """Every future is done when this returns."""
        ...


class InlineWorker:
    """Runs each job immediately. Used with a simulated clock, which would not wait for a background job."""

    def submit(self, job: Callable[[], T], lane: str = "", timeout_s: float | None = None) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        """Nothing is ever pending."""


class ProcessWorker:
    """Runs each job in a new process at the lowest priority. `timeout_s` is the default for jobs without a timeout."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._queues: dict[str, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1, "model worker"))
        self._giving_up = threading.Event()
        self._deadlines_s: dict[str, float] = {}

    def hung_lanes(self) -> list[str]:
        """The queues whose job is long past its timeout and could not be killed. Safe to call from any thread."""
        late_s = time.monotonic() - _GRACE_AFTER_TIMEOUT_S
        return [lane for lane, deadline_s in self._deadlines_s.copy().items() if deadline_s < late_s]

    def submit(self, job: Callable[[], T], lane: str = "", timeout_s: float | None = None) -> Future[T]:
        return self._queues[lane].submit(self._supervise, job, lane, timeout_s or self._timeout_s)

    def close(self) -> None:
        timer = threading.Timer(_GRACE_AT_CLOSE_S, self._giving_up.set)
        timer.start()
        for lane in self._queues.values():
            lane.shutdown()
        timer.cancel()

    def _supervise(self, job: Callable[[], T], lane: str, timeout_s: float) -> T:
        self._deadlines_s[lane] = time.monotonic() + timeout_s
        try:
            return self._run(job, lane, timeout_s)
        finally:
            del self._deadlines_s[lane]

    def _run(self, job: Callable[[], T], lane: str, timeout_s: float) -> T:
        if self._giving_up.is_set():
            raise StoppedError("the station was stopped")
        receiver, sender = multiprocessing.Pipe(duplex=False)
        with sender:
            process = start_child(lane, 19, _run_in_child, job, sender)
        deadline_s = time.monotonic() + timeout_s
        # A process that hangs halfway through its answer would block `recv` for ever.
        killer = threading.Timer(timeout_s + 1, process.kill)
        killer.daemon = True
        try:
            killer.start()
            while not receiver.poll(0.2):
                if self._giving_up.is_set():
                    raise StoppedError("the station was stopped")
                if time.monotonic() > deadline_s:
                    raise WorkerError(f"it took more than {timeout_s:g} s")
            outcome: T | WorkerError = receiver.recv()
        except (EOFError, OSError):
            raise WorkerError("its process died") from None
        finally:
            killer.cancel()
            receiver.close()
            process.kill()
            process.join()
        if isinstance(outcome, WorkerError):
            raise outcome
        return outcome


def _run_in_child(job: Callable[[], object], sender: Connection) -> None:
    try:
        sender.send(job())
    except RefusedError as error:
        sender.send(WorkerError(str(error)))
    except Exception as error:
        sender.send(WorkerError(repr(error)))
