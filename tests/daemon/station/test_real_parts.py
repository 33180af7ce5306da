"""`farfield run` as a process, on PortAudio, a pseudo-terminal and real servers."""

import json
import math
import os
import signal
import socket
import threading
import time
import tty
import uuid
from contextlib import contextmanager, suppress
from datetime import datetime

import psutil
import pytest

from daemon.records import Alert, Gap, Level
from tests.support.commands import error_of, json_lines, started
from tests.support.kills import kill_repeatedly
from tests.support.servers import wait_for
from tests.support.stations import records, short_path

MONITOR_ONLY = """
station = {{ name = "bench", data_dir = "data" }}
audio = {{ device = "{device}" }}
microphones = [{{ name = "far", input = 1, full_scale_db = 100 }}]
"""

STATION = """
station = {{ name = "bench", data_dir = "data", latitude_deg = 35, longitude_deg = -97 }}
audio = {{ device = "system", sample_rate_hz = 48000 }}
microphones = [
    {{ name = "far", input = 1, full_scale_db = 80 }},
    {{ name = "unplugged", input = 8, full_scale_db = 80 }},
    {{ name = "monitor", role = "monitor", input = 2, full_scale_db = 115, distance_m = 5 }},
]
power = {{ ceiling_db = 6, wind_thresholds_m_s = [0.5, 20, 30], quiet_ceiling_db = 6 }}
shot = {{ interval_s = 30, background_s = 2, tones_s = 4 }}
charge_injection = {{ output = 2, switch_port = "loop://" }}
influxdb = [
    {{ name = "one", url = "{influxdb}", database = "farfield" }},
    {{ name = "two", url = "{victoria}", bucket = "farfield", token = {{ env = "TEST_TOKEN" }} }},
]
mqtt = {{ host = "127.0.0.1", port = {mosquitto} }}

[source]
output = 1
drive_dbfs = -30
tones = [
    {{ frequency_hz = 200, sound_power_db = 105, directivity_db = 2 }},
    {{ frequency_hz = 1000, sound_power_db = 107, directivity_db = 3 }},
]

[weather]
period_s = 10
instruments = [{{ name = "mast", model = "vaisala-wxt", port = "{port}", height_m = 2, azimuth_deg = 0 }}]
"""

# Through a wire, a tone arrives at 80 − 30 − 3.01 dB plus the step. In a free field it would arrive at
# L_W + D − 50.99 dB plus the step.
KNOWN_LOSS_DB = {"200": 107 - 50.99 - 46.99, "1000": 110 - 50.99 - 46.99}


@contextmanager
def replaying(lines):
    """Yields the path of a pseudo-terminal that sends these lines round and round."""
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    done = threading.Event()

    def replay():
        while not done.wait(0.3):
            with suppress(BlockingIOError):
                os.write(master, lines)

    thread = threading.Thread(target=replay)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        done.set()
        thread.join()
        os.close(master)
        os.close(slave)


def test_a_shots_known_loss_reaches_all_three_servers(tmp_path, reference_data, jack, mosquitto, influxdb, victoria):
    capture = (reference_data / "instruments" / "wxt536_auto.raw").read_bytes()
    config, log = tmp_path / "station.toml", tmp_path / "log"
    environment = jack.environment | {"TEST_TOKEN": "s3cret-token"}

    with replaying(capture) as port, mosquitto.subscribed() as messages:
        servers = {"influxdb": influxdb.url, "victoria": victoria.url, "mosquitto": mosquitto.port}
        config.write_text(STATION.format(port=port, **servers) + short_path(20000))
        findings = json_lines("check", config, environment=environment)
        others = [(each["part"], each["status"]) for each in findings if each["part"] != "clock"]
        assert [each for each in others if each[1] != "ok"] == [("tones", "note")] * 2  # Both are multiples of 50 Hz.

        with started("run", config, log=log, environment=environment) as daemon:
            for output in ("out_0", "out_1"):
                for microphone in ("in_0", "in_1"):
                    jack.connect(f"PortAudio:{output}", f"PortAudio:{microphone}")
            assert "already running" in error_of("run", config, environment=environment)

            def predicted():
                topic = "farfield/bench/predictions/iso9613/far/1000"
                payloads = [json.loads(message.payload) for message in messages if message.topic == topic]
                return next((payload for payload in payloads if payload["residual_db"] is not None), None)

            prediction = wait_for(predicted, "a shot and its prediction", timeout_s=150)
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(20) == 0
        wait_for(lambda: messages[-1].payload == b"offline", "the farewell")

    slot = prediction["time"]
    slot_ms = 1000 * datetime.fromisoformat(slot).timestamp()
    for tone, loss_db in KNOWN_LOSS_DB.items():
        known = pytest.approx(loss_db, abs=0.05)
        payloads = [json.loads(each.payload) for each in messages if each.topic == f"farfield/bench/excess/far/{tone}"]
        (from_mqtt,) = [payload for payload in payloads if payload["time"] == slot]
        assert (from_mqtt["status"], from_mqtt["excess_db"]) == ("measured", known)

        where = f"channel = 'far' AND frequency_hz = '{tone}' AND time = '{slot}'"
        (from_influxdb,) = influxdb.query(f"SELECT * FROM excess WHERE {where}")
        assert (from_influxdb["status"], from_influxdb["excess_db"]) == ("measured", known)

        selector = f'excess_excess_db{{station="bench",channel="far",frequency_hz="{tone}",status="measured"}}'
        (series,) = wait_for(lambda selector=selector: victoria.export(selector), "VictoriaMetrics")
        assert series["values"][series["timestamps"].index(slot_ms)] == known

    # The capture's own readings. Over hard ground ISO 9613-2 gives −3 dB when the end regions meet, and
    # its Table 2 gives 4.1 dB/km at 15 °C and 80 %.
    assert (prediction["temperature_c"], prediction["relative_humidity_pct"]) == pytest.approx((16.1, 79.3))
    assert prediction["excess_db"] == pytest.approx(-3 + 0.41, abs=0.03)
    assert prediction["residual_db"] == pytest.approx(KNOWN_LOSS_DB["1000"] + 3 - 0.41, abs=0.08)
    weather = influxdb.query("SELECT * FROM weather WHERE samples > 50")[0]
    assert 180 < weather["wind_direction_deg"] < 200
    assert weather["wind_along_path_m_s"] == pytest.approx(weather["wind_speed_m_s"], rel=0.05)
    assert weather["rejected"] > 0  # The capture holds a junk line.

    (sent,) = influxdb.query(f"SELECT * FROM transmissions WHERE time = '{slot}'")
    assert sent["power_step_db"] == 6
    assert {row["status"] for row in influxdb.query("SELECT * FROM excess WHERE channel = 'unplugged'")} == {
        "microphone_fault"
    }
    assert influxdb.query("SELECT * FROM alerts WHERE alert = 'charge_injection' AND subject = 'unplugged'")

    # The tones are in the continuous levels, flagged, in the UTC seconds in which they were played.
    tones_from_s = slot_ms / 1000 + sent["tones_offset_s"]
    levels = {level.time_s: level for level in records(tmp_path, Level, channel="far")}
    during, before = levels[math.ceil(tones_from_s) + 1], levels[math.floor(tones_from_s) - 1]
    assert (during.activity, during.lzeq_db) == ("shot", pytest.approx(46.99 + 6 + 3.01, abs=0.05))
    assert (before.lzeq_db or 0) < 10
    assert "s3cret" not in log.read_text()


def driver_of(daemon):
    (driver,) = [each for each in psutil.Process(daemon.pid).children() if "audio.driver" in " ".join(each.cmdline())]
    return driver


def test_a_card_that_is_absent_hangs_or_goes_is_opened_again_and_the_gaps_are_recorded(tmp_path, jack):
    config, log = tmp_path / "station.toml", tmp_path / "log"
    config.write_text(MONITOR_ONLY.format(device="system"))

    def wait_for_alerts(count):
        wait_for(lambda: len(records(tmp_path, Alert, alert="audio")) >= count, f"alert {count}", timeout_s=60)

    jack.stop()
    with started("run", config, log=log, environment=jack.environment) as daemon:
        wait_for(lambda: "No audio" in log.read_text(), "the alert", timeout_s=90)
        jack.start()
        wait_for(lambda: len(records(tmp_path, Level)) > 1, "levels", timeout_s=90)
        driver_of(daemon).suspend()
        wait_for_alerts(4)
        jack.stop()  # PortAudio 19.6 hangs when its JACK server goes.
        wait_for_alerts(5)
        jack.start()
        wait_for_alerts(6)
        wait_for(lambda: time.time() - records(tmp_path, Level)[-1].time_s < 2, "levels again")
        driver = driver_of(daemon)
        daemon.send_signal(signal.SIGINT)
        assert daemon.wait(20) == 0
    assert not driver.is_running()
    alerts = records(tmp_path, Alert, alert="audio")
    assert [alert.state for alert in alerts] == ["raised", "cleared"] * 3
    assert 'no sound card matches "system"' in alerts[0].message
    levels, gaps = records(tmp_path, Level), records(tmp_path, Gap)
    assert [gap.duration_s > 3 for gap in gaps if gap.cause == "opened"] == [True, True]
    span_s = levels[-1].time_s + levels[-1].duration_s - levels[0].time_s
    # A gap lasts until the next block has come, so on a busy machine it can be stated too long, but never too short.
    assert sum(each.duration_s for each in levels + gaps) > span_s - 0.1
    for gap in gaps:
        assert min(abs(gap.time_s + gap.duration_s - level.time_s) for level in levels) < 0.001


def test_systemd_is_told_of_the_start_and_the_stop_and_its_watchdog_is_fed_only_while_data_flows(tmp_path, jack):
    config, messages = tmp_path / "station.toml", []
    config.write_text(MONITOR_ONLY.format(device="system"))

    def receive_until(message):
        while (received := manager.recv(1000).decode()) != message:
            messages.append(received)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        address = f"farfield-test-{uuid.uuid4().hex}"
        manager.bind(f"\0{address}")
        manager.settimeout(90)
        environment = jack.environment | {"NOTIFY_SOCKET": f"@{address}", "WATCHDOG_USEC": "400000"}
        with started("run", config, log=tmp_path / "log", environment=environment) as daemon:
            assert manager.recv(1000) == b"READY=1"
            receive_until("STATUS=measuring")
            receive_until("WATCHDOG=1")
            (state,) = json_lines("status", config)
            jack.stop()
            receive_until("STATUS=no data from any sensor")
            messages.clear()
            time.sleep(1)
            daemon.terminate()
            receive_until("STOPPING=1")
            assert daemon.wait(20) == 0
    assert messages == []
    assert (state["running"], state["station"]) == (True, "bench")


def test_after_hard_kills_and_outages_every_committed_record_is_everywhere_once(tmp_path, jack):
    outcome = kill_repeatedly(tmp_path, jack, kills=3, seed=1)
    assert outcome.problems == []
    assert outcome.records > 10
    assert max(outcome.lost_levels_s) <= 2


def test_devices_and_check_see_the_card_by_name(tmp_path, jack):
    (card,) = [row for row in json_lines("devices", environment=jack.environment) if row["name"] == "system"]
    assert (card["inputs"], card["outputs"], card["sample_rate_hz"]) == (8, 8, 48000)

    config = tmp_path / "station.toml"
    config.write_text(MONITOR_ONLY.format(device="system").replace("input = 1", "input = 9"))
    assert "sound card" in error_of("check", config, environment=jack.environment)


def test_the_broker_announces_a_killed_station(tmp_path, jack, mosquitto):
    config = tmp_path / "station.toml"
    config.write_text(
        MONITOR_ONLY.format(device="system") + f'mqtt = {{ host = "127.0.0.1", port = {mosquitto.port} }}'
    )
    with mosquitto.subscribed("farfield/bench/status") as messages:
        with started("run", config, log=tmp_path / "log", environment=jack.environment):
            wait_for(lambda: messages, "online")
        wait_for(lambda: len(messages) == 2, "the last will")
    assert [message.payload for message in messages] == [b"online", b"offline"]
