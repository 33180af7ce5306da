"""From a fault to a person, through a real webhook and a real mail server."""

import json
import sqlite3
from contextlib import ExitStack, closing

import pytest

from acquisition.simulated.clock import SimulatedClock
from acquisition.simulated.faults import Fault, FaultKind
from daemon.measuring.noise.levels import LevelService
from daemon.outputs.alerting.heartbeat import Heartbeat
from daemon.outputs.alerting.notifier import Notifier
from daemon.records import Alert, Excess, Level
from daemon.runtime.alerts import Alerts, raised_alerts
from daemon.simulation.simulation import simulating
from tests.support.commands import farfield, json_lines
from tests.support.inboxes import MailServer, Webhook
from tests.support.servers import wait_for
from tests.support.stations import SMALL_STATION, small_station, stored

NOON_S = 1_780_308_000
INTERVAL_S = 600

# What each fault is switched on for, for how many slots, and the alerts that its one message names.
FAULTS = {
    FaultKind.MICROPHONE_DEAD: ("far", 2, ["charge_injection (far)"]),
    FaultKind.MICROPHONE_WEAK: ("near", 2, ["charge_injection (near)"]),
    FaultKind.MICROPHONE_COVERED: ("beside", 2, ["neighbours (beside)"]),
    FaultKind.CALIBRATOR: ("near", 2, ["calibrator (near)"]),
    FaultKind.OVERLOAD: ("far", 3, ["spoiled (far)"]),
    FaultKind.HUM: ("far", 3, ["spoiled (far)"]),
    FaultKind.NOISE: ("near", 2, ["level (near, 1min)"]),
    FaultKind.PATH_BLOCKED: (None, 4, ["residual (iso9613)"]),
    FaultKind.SOURCE_DEAD: (None, 2, ["source (monitor)"]),
    FaultKind.SOURCE_LOUD: (None, 3, ["source (monitor)"]),
    FaultKind.SOURCE_DRIFT: (None, 6, ["source_drift (monitor)"]),
    FaultKind.WOOFER_DEAD: (None, 2, ["source_tone (monitor)"]),
    FaultKind.SWITCH_STUCK: (None, 2, ["charge_injection (near)", "charge_injection (far)", "and 1 more"]),
    FaultKind.AUDIO_OVERFLOW: (None, 3, ["audio (card)"]),
    FaultKind.AUDIO_STALL: (None, 3, ["audio (card)"]),
    FaultKind.WEATHER_SILENT: ("sonic", 1, ["weather (sonic)"]),
    FaultKind.WEATHER_GARBAGE: ("mast", 1, ["weather (mast)"]),
    FaultKind.CLOCK_UNSYNCHRONISED: (None, 2, ["time_source (system)"]),
    FaultKind.CLOCK_RESET: (None, 2, ["clock (system)"]),
    FaultKind.DISK_FULL: (None, 2, ["disk (data)"]),
}


def watched_station(*urls):
    microphones = [each.model_dump(exclude_none=True) for each in small_station().microphones]
    return small_station(
        microphones=[*microphones, {"name": "beside", "input": 3, "full_scale_db": 120}],
        shot={"interval_s": INTERVAL_S, "background_s": 2, "tones_s": 4},
        power={"ceiling_db": 0},
        archive={"shots": False, "raw_weather": False},
        weather={"instruments": [each | {"rate_hz": 0.1} for each in _instruments()]},
        notify=[{"name": f"inbox {number}", "url": url} for number, url in enumerate(urls)],
        alerts={
            "missed_shots": 2,
            "unsynchronised_after_s": 300,
            "residual_model": "iso9613",
            "residual_over_h": 0.6,
            "residual_limit_db": 13,
            "level_limits": [{"channel": "near", "laeq_db": 60, "period": "1min"}],
        },
    )


def _instruments():
    return [each.model_dump(exclude_unset=True) for each in small_station().weather.instruments]


@pytest.fixture(scope="module")
def inboxes():
    with Webhook() as webhook, MailServer() as mail:
        yield webhook, mail


@pytest.fixture
def webhook():
    with Webhook() as opened:
        yield opened


def notified(stack, config, folder):
    simulation = stack.enter_context(simulating(config, folder, seed=1, start_s=NOON_S - 150))
    for rules in config.notify:
        simulation.add_job(Notifier(config, rules, simulation.world.clock, simulated=True))
    return simulation


@pytest.mark.parametrize("kind", FaultKind)
def test_each_fault_is_told_once_and_so_is_its_end(tmp_path, inboxes, kind):
    target, slots, names = FAULTS[kind]
    webhook, mail = inboxes
    webhook.messages.clear()
    mail.messages.clear()
    with ExitStack() as stack:
        simulation = notified(stack, watched_station(webhook.url, mail.url), tmp_path)
        simulation.run(INTERVAL_S)
        assert webhook.messages == []
        now_s = simulation.clock.now_s()
        simulation.faults.scheduled.append(Fault(kind, target, now_s, now_s + slots * INTERVAL_S))
        simulation.run(slots * INTERVAL_S)
        assert len(webhook.messages) == 1
        while raised_alerts(simulation.store):
            assert simulation.clock.now_s() < now_s + 3 * 3600
            simulation.run(INTERVAL_S)
        simulation.run(INTERVAL_S)
    assert mail.messages == webhook.messages
    (problem, advice), (recovery, _) = webhook.messages
    assert problem.startswith("[simulated] small: PROBLEM")
    assert recovery == problem.replace("PROBLEM", "RECOVERED")
    assert all(name in problem for name in names)
    assert "since 2026-06-01T" in advice
    assert "Check" in advice or "Make room" in advice


def test_shots_that_are_spoiled_in_a_row_are_told(tmp_path, webhook):
    with ExitStack() as stack:
        simulation = notified(stack, watched_station(webhook.url), tmp_path)
        for slot_s in (NOON_S, NOON_S + INTERVAL_S):
            simulation.faults.scheduled.append(Fault(FaultKind.AUDIO_OVERFLOW, None, slot_s, slot_s + 15))
        simulation.run(5 * INTERVAL_S)
    titles = [title for title, _ in webhook.messages]
    assert titles == [f"[simulated] small: {state} shots (station)" for state in ("PROBLEM", "RECOVERED")]


class Desk:
    """Alerts and a notifier, without a station."""

    def __init__(self, store, webhook, **rules):
        self.store, self.clock = store, SimulatedClock(NOON_S)
        self.config = small_station(notify=[{"url": webhook.url, **rules}])
        self.restart()
        self.wait(1)

    def restart(self, **options):
        self.alerts = Alerts(self.store, self.clock)
        self.notifier = Notifier(self.config, self.config.notify[0], self.clock, simulated=False, **options)

    def wait(self, duration_s, step_s=10):
        for _ in range(0, duration_s, step_s):
            self.store.commit()
            self.clock.sleep(step_s)
            while not self.notifier.step(self.store, self.alerts):
                pass


def headings(webhook):
    return [title.split()[1] for title, _ in webhook.messages]


def test_a_blip_is_not_told_and_a_fault_that_comes_and_goes_is_told_once(store, webhook):
    desk = Desk(store, webhook)
    for lasts_s, rests_s in [(10, 600), *[(60, 120)] * 10, (60, 600)]:
        desk.alerts.set("weather", "sonic", "It is silent.")
        desk.wait(lasts_s)
        desk.alerts.clear("weather", "sonic")
        desk.wait(rests_s)
        assert lasts_s > 10 or webhook.messages == []
    assert headings(webhook) == ["PROBLEM", "RECOVERED"]


def test_a_lasting_fault_is_recalled_daily_whatever_the_restarts(store, webhook):
    desk = Desk(store, webhook)
    desk.alerts.set("weather", "sonic", "It is silent.")
    for _ in range(10):
        desk.wait(5 * 3600, step_s=600)
        desk.restart()
    assert headings(webhook) == ["PROBLEM", "STILL", "STILL"]
    assert {body for _, body in webhook.messages} == {"weather (sonic), since 2026-06-01T10:00:10Z: It is silent."}


def test_messages_outlast_an_outage_and_a_restart_and_give_no_token_away(store, webhook, caplog):
    desk, webhook.status = Desk(store, webhook), 503
    desk.alerts.set("weather", "sonic", "It is silent.")
    desk.wait(900, step_s=100)
    desk.alerts.clear("weather", "sonic")
    desk.wait(900, step_s=100)
    desk.restart()
    webhook.status = 200
    desk.wait(10)
    assert [title for title, _ in webhook.messages if "weather" in title] == [
        "small: PROBLEM weather (sonic)",
        "small: RECOVERED weather (sonic)",
    ]
    (undelivered,) = stored(store, Alert, alert="delivery", state="raised")
    assert "503" in undelivered.message
    assert "s3cret" not in undelivered.message + caplog.text


def test_after_a_long_outage_one_digest_says_how_things_are_now(store, webhook):
    desk, webhook.status = Desk(store, webhook, raise_after_s=0, recover_after_s=0), 503
    for number in range(12):
        desk.alerts.clear("weather", f"sonic {number - 1}")
        desk.alerts.set("weather", f"sonic {number}", "It is silent.")
        desk.wait(10)
    webhook.status = 200
    desk.wait(10)
    ((title, body),) = webhook.messages
    assert title == "small: 23 messages that had to wait; 1 problem(s) now"
    assert body.startswith("Now:\n\nweather (sonic 11), since")


def test_a_store_that_cannot_be_written_is_told_all_the_same(store, webhook):
    desk = Desk(store, webhook)
    full = Alert(time_s=NOON_S, alert="store", subject="station", state="raised", message="It is full.")
    desk.restart(store_alert=lambda: full)
    store.connection.execute("PRAGMA query_only = ON")
    with pytest.raises(sqlite3.Error):
        store.save_settings({"a": 1})
    desk.wait(300)
    assert [title for title, _ in webhook.messages] == ["small: PROBLEM store (station)"]


def test_the_heartbeat_beats_only_while_the_station_works(store, webhook):
    config = small_station(alerts={"heartbeat_url": f"http://{webhook.address}/beat", "undelivered_after_s": 0})
    working, clock = [True, False, True], SimulatedClock(NOON_S)
    alerts = Alerts(store, clock)
    with closing(Heartbeat(config.alerts, working.pop, clock)) as heartbeat:
        assert heartbeat.step(store, alerts) == 300
        heartbeat.step(store, alerts)
        assert webhook.fetches == ["/beat"]
        webhook.status = 404
        heartbeat.step(store, alerts)
    assert "answered 404" in alerts.get("delivery", "heartbeat").message


def test_a_service_that_fails_is_started_again_and_takes_no_other_with_it(tmp_path, monkeypatch):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        with monkeypatch.context() as defect:
            defect.setattr(LevelService, "step", lambda *_: 1 / 0)
            simulation.run(300)
        assert {tone.status for tone in stored(simulation.store, Excess)} == {"measured"}
        assert stored(simulation.store, Level) == []
        simulation.run(300)
        assert stored(simulation.store, Level)
        raised, cleared = stored(simulation.store, Alert)
    assert (raised.alert, raised.subject, cleared.state) == ("service", "levels", "cleared")
    assert "division by zero" in raised.message


def test_the_test_alert_goes_every_way_and_names_the_one_that_fails(tmp_path, inboxes, mosquitto):
    webhook, mail = inboxes
    config = tmp_path / "station.toml"
    config.write_text(
        f'{SMALL_STATION}[[notify]]\nname = "hook"\nurl = "{webhook.url}"\n'
        f'[[notify]]\nname = "mail"\nurl = "{mail.url}"\n[mqtt]\nhost = "127.0.0.1"\nport = {mosquitto.port}\n'
        f'[alerts]\nheartbeat_url = "http://{webhook.address}/beat"'
    )
    with mosquitto.subscribed() as messages:
        assert [finding["status"] for finding in json_lines("test-alert", config)] == ["ok"] * 4
        assert json.loads(wait_for(lambda: messages, "the message")[0].payload)["alert"] == "test"
    assert webhook.messages[-1][0] == mail.messages[-1][0] == "small: TEST"
    assert webhook.fetches == ["/beat"]

    webhook.status = 403
    result = farfield("test-alert", config)
    webhook.status = 200
    assert (result.returncode, result.stderr) == (1, "farfield: these failed: hook, heartbeat\n")
    assert "s3cret" not in result.stdout
