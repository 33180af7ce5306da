"""No thread or process dies or hangs unseen."""

import json
import os
import signal
import threading
import tomllib
from contextlib import closing

import pytest
import urllib3

from acquisition.simulated.clock import SimulatedClock
from daemon.config.schema import Config
from daemon.outputs.page import host
from daemon.records import Alert
from daemon.runtime import workers
from daemon.runtime.alerts import Alerts, raised_alerts
from daemon.runtime.supervised import Supervised
from daemon.station import live
from daemon.storage import jobs
from daemon.storage.store.store import Store
from tests.support.inboxes import Webhook
from tests.support.publishing import START_S, mqtt
from tests.support.servers import free_port, wait_for
from tests.support.stations import SMALL_STATION, small_station, stored


class Job:
    name = "probe"

    def __init__(self, *actions):
        self.actions = list(actions)

    def step(self, store, alerts):
        return self.actions.pop(0)() if self.actions else 0.01

    def close(self):
        pass


def exit_thread():
    raise SystemExit


def raised(store):
    return [(each.alert, each.subject) for each in raised_alerts(store)]


@pytest.mark.parametrize("action", [exit_thread, lambda: "no number"], ids=["SystemExit", "outside the step"])
def test_a_job_goes_on_after_anything_that_it_raises(store, monkeypatch, action):
    monkeypatch.setattr(jobs, "_RETRY_S", 0.05)
    job = Job(action, lambda: 0.01)
    with jobs.in_background([job], store.path, "small", 5):
        wait_for(lambda: not job.actions, "the next step", 10)
    assert raised(store) == [("service", "probe")]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_job_that_hangs_or_whose_thread_ends_has_an_alert(store, monkeypatch):
    from daemon.station.stalls import StallWatch

    release, watch, alerts = threading.Event(), StallWatch(), Alerts(store, SimulatedClock(START_S))
    monkeypatch.setattr(Supervised, "fail", lambda *_: exit_thread())
    job = Job(lambda: float(release.wait()), exit_thread, lambda: 0.01)
    watch.add(thread := jobs.JobThread(job, store.path, "small"), longest_step_s=0.3)

    def messages(count):
        wait_for(lambda: watch.step(store, alerts) and len(store.staged) >= count, "an alert")
        return [each.message for each in store.staged]

    with jobs.running([thread], 5):
        assert "has hung" in messages(1)[0]
        release.set()
        assert "ended, and is started again" in messages(3)[2]
        wait_for(lambda: not job.actions, "the next step")


def test_a_service_that_cannot_be_made_at_the_start_is_made_later(store):
    clock, values = SimulatedClock(START_S), ["7", "x"]
    alerts = Alerts(store, clock)
    supervised = Supervised("number", lambda: int(values.pop()), alerts, clock)
    assert (supervised.run(str), alerts.is_raised("service", "number")) == (None, True)
    clock.sleep(1)
    assert supervised.run(str) == "7"


def test_a_page_that_hangs_is_started_again(store, monkeypatch):
    alerts = Alerts(store, SimulatedClock(START_S))
    monkeypatch.setattr(host, "_HUNG_AFTER_S", 0.5, raising=False)
    with closing(host.PageHost(small_station(page={"port": free_port()}))) as page:
        alerts.set("page", "server", "From before.")
        wait_for(lambda: page.step(store, alerts) and not alerts.is_raised("page"), "the first answer", 120)
        os.kill(page._process.pid, signal.SIGSTOP)
        wait_for(lambda: page.step(store, alerts) and alerts.is_raised("page"), "the alert", 10)
        assert "does not answer" in alerts.get("page", "server").message
        wait_for(lambda: page.step(store, alerts) and not alerts.is_raised("page"), "the new process", 120)
        assert urllib3.request("GET", page.listen()).status == 200


def test_a_lane_that_cannot_end_its_job_is_named(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(workers, "_GRACE_AFTER_TIMEOUT_S", 0)
    monkeypatch.setattr(workers, "start_child", lambda *_: release.wait() / 0)
    with closing(workers.ProcessWorker(0.1)) as worker:
        future = worker.submit(int, "pe")
        wait_for(lambda: worker.hung_lanes() == ["pe"], "the lane")
        release.set()
        assert future.exception()
        assert worker.hung_lanes() == []


class Card:
    """Stands for a call that blocks the loop: here, in the middle of a write."""

    fault = None

    def __init__(self):
        self.running, self.store = threading.Event(), None
        self.running.set()

    def read(self):
        if not self.running.is_set():
            self.store.connection.execute("BEGIN IMMEDIATE")
            self.running.wait()
            self.store.connection.rollback()
        return []

    def __getattr__(self, _):
        return lambda *_: None


def test_a_loop_that_stalls_is_told_meanwhile_and_the_heartbeat_stops(tmp_path, monkeypatch, mosquitto):
    card, stop = Card(), threading.Event()
    monkeypatch.setattr("daemon.station.stalls.LOOP_STALLED_AFTER_S", 2.0)
    monkeypatch.setattr("daemon.station.hardware.PortAudioCard", lambda *_, **__: card)
    with Webhook() as webhook, mosquitto.subscribed("farfield/small/alerts/stalled/loop") as messages:
        tables = tomllib.loads(SMALL_STATION) | {"mqtt": mqtt(mosquitto), "page": {"enabled": False}}
        tables["notify"] = [{"url": webhook.url, "raise_after_s": 0}]
        daemon = live.LiveStation(Config.model_validate(tables, context={"folder": tmp_path}))
        thread = threading.Thread(target=daemon.run, args=[stop])
        thread.start()
        try:
            wait_for(lambda: daemon._watch._allowed_s == 2, "the first step", 120)
            card.store = daemon._store
            card.running.clear()
            wait_for(lambda: any("stalled (loop)" in title for title, _ in webhook.messages), "the notification", 60)
            wait_for(lambda: messages, "the alert at the broker", 60)
            daemon._station.data_flows = True
            assert not daemon._is_working()
            card.running.set()
            wait_for(lambda: json.loads(messages[-1].payload)["state"] == "cleared", "the alert's end", 60)
        finally:
            card.running.set()
            stop.set()
            thread.join()
    with Store(tmp_path / "data" / "farfield.sqlite3") as store:
        assert [each.state for each in stored(store, Alert, alert="stalled")] == ["raised", "cleared"]
