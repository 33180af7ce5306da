"""No message, and no state of the store, keeps a person from being told."""

import apprise.plugins.custom_json
import pytest

from acquisition.simulated.clock import SimulatedClock
from daemon.outputs.alerting.notifier import Notifier
from daemon.records import Alert
from daemon.runtime.alerts import Alerts
from tests.support.inboxes import Webhook
from tests.support.stations import small_station

NOON_S = 1_780_308_000
ADVICE = "No valid reading for 30 s (nothing new arrives). Check its power, cable, port and baud rate."


class Person:
    def __init__(self, store, webhook):
        self.store, self.webhook, self.clock, self.store_alert = store, webhook, SimulatedClock(NOON_S), None
        self.config = small_station(
            notify=[{"url": webhook.url, "raise_after_s": 0, "recover_after_s": 0}], alerts={"undelivered_after_s": 1e6}
        )
        self.alerts = Alerts(store, self.clock)
        self.restart()
        self.wait()

    def restart(self):
        self.notifier = Notifier(
            self.config, self.config.notify[0], self.clock, simulated=False, store_alert=lambda: self.store_alert
        )

    def wait(self, rounds=1):
        for _ in range(rounds):
            self.clock.sleep(100)
            while not self.notifier.step(self.store, self.alerts):
                pass

    def alert(self, subject, message=ADVICE):
        self.alerts.set("weather", subject, message)
        self.store.commit()
        self.wait()

    def titles(self):
        return [title.removeprefix("small: ") for title, _ in self.webhook.messages]

    def text(self):
        return " ".join(" ".join(body.split()) for _, body in self.webhook.messages)


@pytest.fixture
def person(store):
    with Webhook() as webhook:
        yield Person(store, webhook)


@pytest.mark.parametrize(("limit", "is_known"), [(4096, True), (4096, False), (160, False)])
def test_a_digest_beyond_the_size_limit_arrives_whole_in_parts(person, monkeypatch, limit, is_known):
    if is_known:
        monkeypatch.setattr(apprise.plugins.custom_json.NotifyJSON, "body_maxlen", limit)
    person.webhook.status, person.webhook.refuses = 503, lambda title, body: len(body) > limit
    for number in range(20):
        person.alert(f"sonic {number}")
    person.webhook.status = 200
    person.wait(3)
    assert person.text().count(ADVICE) == 2 * 20  # under "Now" and under "Meanwhile"
    assert person.titles().count("NOTICE") == (0 if is_known else 1)
    person.alert("mast", "It is silent.")
    assert person.titles()[-1] == "PROBLEM weather (mast)"


def test_characters_that_the_service_refuses_are_left_out(person):
    person.webhook.refuses = lambda title, body: "<" in title + body
    person.alert("<sonic>", "It sent <STX> alone.")
    person.alert("mast")
    assert "It sent STX alone." in person.text()
    assert person.titles()[-1] == "PROBLEM weather (mast)"


def test_a_text_that_is_refused_in_any_form_is_set_aside_with_an_alert(person):
    person.webhook.refuses = lambda title, body: "casino" in body
    person.alert("sonic", f"{ADVICE} It is near the casino.")
    person.alert("mast")
    assert {"PROBLEM weather (sonic)", "PROBLEM weather (mast)"} <= set(person.titles())
    assert person.alerts.is_raised("rejected", "notify: messages")
    person.webhook.refuses = lambda title, body: False
    person.wait(40)
    assert "casino" in person.text()
    assert not person.alerts.is_raised("rejected")


@pytest.mark.parametrize("taken", [1, 2, 3])
def test_an_outage_and_a_restart_between_the_parts_lose_no_word(person, taken):
    words = [f"word{number}x" for number in range(200)]
    person.webhook.refuses = lambda title, body: len(body) > 400 or len(person.webhook.messages) >= taken
    person.alert("sonic", " ".join(words))
    person.wait(5)
    person.restart()
    person.webhook.refuses = lambda title, body: len(body) > 400
    person.wait(40)
    assert [word for word in words if word not in person.text()] == []


@pytest.mark.parametrize(
    "saved",
    ['{"last_alert_id": 1, "open": [{"al', 5, b"\xff\x00", '{"last_alert_id": 1000}'],
    ids=["cut", "number", "bytes", "ahead"],
)
def test_saved_state_that_makes_no_sense_stops_nothing(store, person, saved):
    person.alert("sonic")
    store.save_settings({"notify:notify": saved})
    person.restart()
    person.webhook.messages.clear()
    person.wait()
    person.alert("mast")
    assert person.titles()[-2:] == ["PROBLEM weather (sonic)", "PROBLEM weather (mast)"]


def test_a_stored_alert_whose_time_has_no_date_holds_up_no_other(store, person):
    store.add(Alert(time_s=1, alert="clock", subject="system", state="raised", message="It is wrong."))
    store.commit()
    with store.connection:
        store.connection.execute("UPDATE alerts SET time_s = 1e15")
    person.alert("mast")
    assert person.titles() == ["PROBLEM weather (mast)"]
    assert store.skipped["alerts"]


@pytest.mark.parametrize("can_be_read", [True, False])
def test_a_store_that_takes_nothing_is_told_of_and_so_is_its_recovery(store, person, can_be_read):
    person.restart()
    if can_be_read:
        store.connection.execute("PRAGMA query_only = ON")
    else:
        store.connection.close()
    message = "/data/\udce4 is full."
    person.store_alert = Alert(time_s=NOON_S, alert="store", subject="station", state="raised", message=message)
    person.wait(3)
    person.store_alert = None
    person.wait(3)
    assert person.titles() == ["PROBLEM store (station)", "RECOVERED store (station)"]
