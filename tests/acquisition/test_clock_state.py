"""The clock's state, from a real chronyd that leaves the system clock alone."""

import threading
import time
from contextlib import ExitStack

import pytest

from acquisition import clock_state
from acquisition.clock_state import ChronyWatch, ClockState, chrony_state
from tests.support.servers import Chrony, wait_for

SYNCHRONISED = ClockState("chrony", 0.0, 0.001)


@pytest.fixture
def chronyds(tmp_path_factory):
    """A server, and what makes clients of it."""
    with ExitStack() as stack:
        server = stack.enter_context(Chrony(tmp_path_factory.mktemp("server")))
        yield server, lambda *more: stack.enter_context(Chrony(tmp_path_factory.mktemp("client"), server, *more))


def step_clock(monkeypatch, step_s):
    monkeypatch.setattr(time, "time", lambda: time.clock_gettime(time.CLOCK_REALTIME) + step_s)


def test_a_lost_time_source_is_noticed_and_so_is_its_return(chronyds):
    server, make_client = chronyds
    client = make_client()
    assert chrony_state(client.port).synchronised
    server.stop()
    wait_for(lambda: not chrony_state(client.port).synchronised, "the loss", timeout_s=40)
    assert client.is_up()  # Its leap status is still "Normal".
    server.start()
    wait_for(lambda: chrony_state(client.port).synchronised, "the return")


def test_a_source_that_is_polled_seldom_is_not_taken_for_lost(chronyds, monkeypatch):
    client = chronyds[1]("iburst minpoll 10 maxpoll 10")
    for later_s, synchronised in ((3 * 1024, True), (86400, False), (-3600, False)):
        step_clock(monkeypatch, later_s)
        assert chrony_state(client.port).synchronised == synchronised


@pytest.fixture
def watched(monkeypatch):
    """A watch, and the list whose last item answers its questions."""
    answers = [lambda: SYNCHRONISED]
    monkeypatch.setattr(clock_state, "chrony_state", lambda _: answers[-1]())
    watch = ChronyWatch(1)
    wait_for(lambda: watch.state == SYNCHRONISED, "the first answer")
    yield watch, answers
    getattr(watch, "close", lambda: None)()


@pytest.mark.parametrize("step_s", [-36000, 0.02])
def test_an_answer_from_before_a_step_of_the_clock_does_not_count(watched, monkeypatch, step_s):
    (watch, answers), may_answer, after = watched, threading.Event(), ClockState("chrony", step_s, 0.002)
    answers.append(lambda: may_answer.wait() and after)
    step_clock(monkeypatch, step_s)
    at_once = watch.state
    may_answer.set()
    assert not at_once.synchronised
    wait_for(lambda: watch.state == after, "a new answer, long before the usual one", timeout_s=8)


@pytest.mark.parametrize("trouble", ["raises", "hangs"])
def test_an_answer_is_not_served_on_when_asking_fails(watched, monkeypatch, trouble):
    (watch, answers), mended = watched, threading.Event()
    answers.append((lambda: 1 / 0) if trouble == "raises" else (lambda: mended.wait() and None))
    monkeypatch.setattr(clock_state, "_ASK_EVERY_S", 0.1)
    monkeypatch.setattr(clock_state, "_LONGEST_ASKING_S", 2, raising=False)
    try:
        wait_for(lambda: not watch.state.synchronised, "the doubt", timeout_s=25)
        assert trouble == "hangs" or "ZeroDivisionError" in wait_for(lambda: watch.fault, "the fault")
    finally:
        answers.append(lambda: SYNCHRONISED)
        mended.set()
    wait_for(lambda: watch.state == SYNCHRONISED, "an answer again")
