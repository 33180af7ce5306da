import os
import time
from contextlib import closing
from functools import partial

import pytest

from daemon.runtime.workers import ProcessWorker, WorkerError


def test_a_job_runs_in_another_process_at_the_lowest_priority():
    with closing(ProcessWorker(timeout_s=60)) as worker:
        assert worker.submit(os.getpid).result() != os.getpid()
        assert worker.submit(partial(os.nice, 0)).result() == 19


@pytest.mark.parametrize(
    ("job", "timeout_s", "words"),
    [
        (partial(os._exit, 1), 60, "died"),
        (partial(time.sleep, 600), 1, "more than 1 s"),
        (partial(int, "x"), 60, "Value"),
    ],
)
def test_a_job_that_dies_hangs_or_raises_gives_an_error(job, timeout_s, words):
    with closing(ProcessWorker(timeout_s)) as worker, pytest.raises(WorkerError, match=words):
        worker.submit(job).result()


def test_closing_does_not_wait_for_a_slow_job():
    with closing(ProcessWorker(timeout_s=600)) as worker:
        future = worker.submit(partial(time.sleep, 600))
    assert "stopped" in str(future.exception())


def test_a_lane_does_not_wait_for_another():
    with closing(ProcessWorker(timeout_s=600)) as worker:
        slow = worker.submit(partial(time.sleep, 600), "slow")
        assert (worker.submit(partial(abs, -1), "quick").result(), slow.done()) == (1, False)
