"""A source and a receiver as two processes, with a real broker, real chrony, and a JACK client for the air."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from daemon.records import Delay, Excess, Reception, Transmission
from tests.support.commands import started
from tests.support.servers import Chrony, wait_for
from tests.support.stations import records, short_path

END = """
station = {{ name = "{role}", data_dir = "data", chrony_port = {chrony} }}
link = {{ role = "{role}", peer = "{peer}" }}
audio = {{ device = "system" }}
microphones = [{microphone}]
mqtt = {{ host = "127.0.0.1", port = {broker} }}
shot = {{ interval_s = 30, background_s = 2, tones_s = 4 }}
power = {{ ceiling_db = 0 }}
prediction = {{ models = ["iso9613"] }}

[source]
output = 1
drive_dbfs = -30
tones = [
    {{ frequency_hz = 200, sound_power_db = 105, directivity_db = 2 }},
    {{ frequency_hz = 1000, sound_power_db = 107, directivity_db = 3 }},
]
"""
MICROPHONES = {
    "source": '{ name = "monitor", role = "monitor", input = 1, full_scale_db = 115, distance_m = 5 }',
    "receiver": '{ name = "far", input = 1, full_scale_db = 100 }',
}
# A tone arrives at 100 − 30 − 3.01 − 25 dB. In a free field it would arrive at L_W + D − 50.99 dB.
KNOWN_LOSS_DB = {200: 107 - 50.99 - 41.99, 1000: 110 - 50.99 - 41.99}


def is_vouched_for(sent):
    """The first shot may begin before the air is connected."""
    return sent.monitor_distance_m is not None and None not in sent.power_uncertainties_db


def test_two_daemons_give_the_known_loss_and_delay_with_the_broker_down_and_up(tmp_path, jack, mosquitto):
    for name in ("server", "client", *MICROPHONES):
        (tmp_path / name).mkdir()
    with ExitStack() as stack:
        chrony = stack.enter_context(Chrony(tmp_path / "client", stack.enter_context(Chrony(tmp_path / "server"))))
        air = subprocess.Popen([sys.executable, "-m", "tests.support.air", "5:0", "100:25"], env=jack.whole_environment)
        stack.callback(air.wait)
        stack.callback(air.kill)
        mosquitto.stop()
        for role, peer, client in (("source", "receiver", "PortAudio"), ("receiver", "source", "PortAudio-01")):
            config, log = tmp_path / role / "station.toml", tmp_path / role / "log"
            settings = {"microphone": MICROPHONES[role], "chrony": chrony.port, "broker": mosquitto.port}
            config.write_text(END.format(role=role, peer=peer, **settings) + short_path(200))
            stack.enter_context(started("run", config, log=log, environment=jack.environment))
            # The connection that closes a loop is a period late, so that is the one which both paths share.
            jack.connect("air:at_5" if role == "source" else "air:at_100", f"{client}:in_0")
        jack.connect("PortAudio:out_0", "air:loudspeaker")

        def heard_and_vouched_for():
            sent = {each.time_s for each in records(tmp_path / "source", Transmission) if is_vouched_for(each)}
            return [
                each.time_s for each in records(tmp_path / "receiver", Reception, status="heard") if each.time_s in sent
            ]

        wait_for(heard_and_vouched_for, "a shot without the broker", timeout_s=150)
        assert records(tmp_path / "receiver", Excess) == []
        mosquitto.start()
        slots_s = wait_for(
            lambda: len(found := heard_and_vouched_for()) >= 2 and found, "a shot with it", timeout_s=150
        )
        wait_for(lambda: all(records(tmp_path / "receiver", Delay, time_s=each) for each in slots_s), "the results")

    for slot_s in slots_s:
        tones = records(tmp_path / "receiver", Excess, time_s=slot_s)
        assert {tone.frequency_hz: tone.excess_db for tone in tones} == pytest.approx(KNOWN_LOSS_DB, abs=0.05)
        (delay,) = records(tmp_path / "receiver", Delay, time_s=slot_s)
        assert (delay.status, delay.delay_s) == ("measured", pytest.approx(100 / 340, abs=0.005))
        assert abs(delay.delay_s - 100 / 340) < delay.uncertainty_s
        (sent,) = records(tmp_path / "receiver", Transmission, time_s=slot_s)
        assert (sent.clock_source, sent.clock_synchronised) == ("chrony", True)
        assert None not in (sent.playback_latency_s, sent.capture_latency_s, sent.clock_error_s)
