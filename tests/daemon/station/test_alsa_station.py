"""`farfield run` and `farfield check` on real PortAudio: ALSA with a card that knows the truth, and a JACK client."""

import json
import signal
import subprocess
import sys
import time

import pytest
import soundfile

from daemon.records import Alert, Delay, Excess, Level, Transmission
from tests.support.alsa import RATE_HZ, ROOMY, TapeCard, stamp_error_s
from tests.support.commands import farfield, json_lines, started
from tests.support.servers import wait_for
from tests.support.stations import records, short_path

STATION = """
station = {{ name = "bench", data_dir = "data" }}
audio = {{ device = "{device}", sample_rate_hz = 48000 }}
page = {{ enabled = false }}
microphones = [
    {{ name = "far", input = 1, full_scale_db = 100 }},
    {{ name = "clock", role = "noise", input = 2, full_scale_db = 100 }},
]
shot = {{ interval_s = 30, background_s = 2, tones_s = 4 }}
power = {{ ceiling_db = 0 }}
prediction = {{ models = [] }}

[source]
output = 1
drive_dbfs = -30
tones = [
    {{ frequency_hz = 200, sound_power_db = 105, directivity_db = 2 }},
    {{ frequency_hz = 1000, sound_power_db = 107, directivity_db = 3 }},
]
"""
# 100 m take 14,000 frames and divide the pressure by ten. So a tone arrives at 100 − 30 − 3.01 − 20 dB. In a free
# field it would arrive at L_W + D − 50.99 dB.
AIR = {"air": 14000, "divisor": 10}
KNOWN_LOSS_DB = {200: 107 - 50.99 - 46.99, 1000: 110 - 50.99 - 46.99}


def write_config(folder, device):
    config = folder / "station.toml"
    config.write_text(STATION.format(device=device) + short_path(200))
    return config


def test_a_shot_gives_the_known_loss_and_speed_of_sound_at_the_true_time_and_mute_needs_no_loop(tmp_path):
    card, config, log = TapeCard(tmp_path, **ROOMY, **AIR), write_config(tmp_path, "card"), tmp_path / "log"
    with started("run", config, log=log, environment=card.environment) as daemon:
        wait_for(lambda: "is complete" in log.read_text(), "a shot", timeout_s=150)
        (delay, *_) = wait_for(lambda: records(tmp_path, Delay), "its results")
        (audio,) = wait_for(lambda: [*(tmp_path / "data").glob("**/shots/**/*.flac")], "its audio")
        tones = records(tmp_path, Excess, time_s=delay.time_s)
        assert {tone.frequency_hz: tone.excess_db for tone in tones} == pytest.approx(KNOWN_LOSS_DB, abs=0.05)
        assert (delay.status, delay.timed_by_monitor) == ("measured", False)
        assert delay.sound_speed_m_s == pytest.approx(100 / (14000 / RATE_HZ), abs=2)
        assert abs(delay.delay_s - 14000 / RATE_HZ) < delay.uncertainty_s

        (sent,) = records(tmp_path, Transmission, time_s=delay.time_s)
        times_s, outputs = card.sounded()
        first_s = times_s[times_s > sent.time_s][0]
        assert first_s == pytest.approx(sent.time_s + sent.tones_offset_s, abs=0.005, rel=0)
        assert not outputs[:, 1:].any()
        about = json.loads(audio.with_name("about.json").read_text())
        samples, rate_hz = soundfile.read(audio)
        assert abs(stamp_error_s(about["start_s"] + 3, samples[3 * rate_hz, 1])) < 0.005

        tape, whole_s = tmp_path / "tape", times_s[-1] - first_s
        size = tape.stat().st_size
        wait_for(lambda: tape.stat().st_size > size, "the next shot", timeout_s=90)
        daemon.send_signal(signal.SIGSTOP)
        (tmp_path / "data" / "muted").touch()
        time.sleep(4)
        (tmp_path / "data" / "muted").unlink()
        daemon.send_signal(signal.SIGCONT)
        (cut,) = wait_for(
            lambda: [*filter(lambda each: each.time_s > sent.time_s, records(tmp_path, Transmission))], "its end"
        )
    later_s = card.sounded()[0][len(times_s) :]
    assert later_s[-1] - later_s[0] < 1.5 < whole_s
    assert (cut.status, cut.reason) == ("aborted", "the audio broke off (silenced)")


def test_check_makes_no_sound_and_warns_of_a_plug_in(tmp_path):
    card = TapeCard(tmp_path, **ROOMY)
    for device, statuses in (("card", ["ok"]), ("converting", ["ok", "note"])):
        findings = json_lines("check", write_config(tmp_path, device), environment=card.environment)
        assert [each["status"] for each in findings if each["part"] == "sound card"] == statuses
    assert len(card.sounded()[0]) == 0


CLIENT = """
import jack, threading
client = jack.Client("careless", no_start_server=True)
for number in (1, 2):
    client.inports.register(f"in_{number}"), client.outports.register(f"out_{number}")
with client:
    threading.Event().wait()
"""


def test_a_jack_client_without_a_latency_fails_check_and_raises_the_alert_and_nothing_is_stamped(tmp_path, jack):
    config, log = write_config(tmp_path, "careless"), tmp_path / "log"
    with subprocess.Popen([sys.executable, "-c", CLIENT], env=jack.whole_environment) as client:
        try:
            wait_for(lambda: "careless:out_2" in jack.tool("jack_lsp"), "the client")
            checked = farfield("check", config, "--json", environment=jack.environment)
            (finding,) = [each for each in map(json.loads, checked.stdout.splitlines()) if each["part"] == "sound card"]
            assert (finding["status"], checked.returncode) == ("failed", 1)
            assert "a latency of 89478" in finding["detail"]
            with started("run", config, log=log, environment=jack.environment):
                wait_for(lambda: "No audio" in log.read_text(), "the alert", timeout_s=90)
                (alert,) = wait_for(lambda: records(tmp_path, Alert, alert="audio"), "its record")
        finally:
            client.kill()
    assert "cannot be timed" in alert.message
    assert records(tmp_path, Level) == []
