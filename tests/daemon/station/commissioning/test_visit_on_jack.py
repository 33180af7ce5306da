"""`farfield commission` through a terminal, against a site on JACK whose loss is known."""

import math
import signal

import pytest

from daemon.config.loading import load_config
from daemon.records import Excess
from tests.support import jack_site
from tests.support.stations import records, short_path
from tests.support.terminal import in_terminal

STATION = """# My station, typed from guesses.
[station]
name = "bench"
data_dir = "data"
battery_clock = true

[audio]
device = "USB Audio"  # or whatever it is called

[[microphones]]
name = "far"
input = 1
full_scale_db = 120  # from the data sheet

[[microphones]]
name = "monitor"
role = "monitor"
input = 2
full_scale_db = 140
distance_m = 5

[source]
output = 1
drive_dbfs = -30
powers_are_examples = true
tones = [{ frequency_hz = 200, sound_power_db = 95 }, { frequency_hz = 930, sound_power_db = 100 }]

[power]
ceiling_db = 0

[shot]
interval_s = 86400
background_s = 2
tones_s = 4

[charge_injection]
output = 2

[prediction]
models = []
"""


def test_a_visit_that_is_stopped_and_resumed_ends_with_the_known_loss(tmp_path, jack):
    path = tmp_path / "station.toml"
    path.write_text(STATION + short_path(20000))
    with jack_site.site_on(jack) as site:
        with in_terminal("commission", path, environment=jack.environment) as terminal:
            terminal.wait_for(r"Which one is it\?")
            terminal.type("system")
            terminal.wait_for(r'\+ device = "system"  # or whatever(?s:.*)this change\?')
            assert "USB Audio" in path.read_text()
            terminal.type("")
            terminal.wait_for("Which level does the calibrator give")
            terminal.type("9400")
            terminal.wait_for("expected a number from 70 to 130")
            terminal.type("94,0 dB")
            for name in ("far", "monitor"):
                terminal.wait_for(f"Put the calibrator on {name}")
                site.calibrator = name
                terminal.type("")
                terminal.wait_for(r"this change\?")
                terminal.type("y")
            site.calibrator = None
            terminal.wait_for("stand clear")
            terminal.process.send_signal(signal.SIGINT)
            terminal.wait_for("run the command again")
            assert (terminal.process.wait(20), site.loudest_db) == (1, -math.inf)

        with in_terminal("commission", path, environment=jack.environment) as terminal:
            terminal.wait_for(r"calibrate monitor \(done\)")
            answers = {"stand clear": "yes", "air temperature": "15", "How loud": "86"}
            while (
                asked := terminal.wait_for(r"stand clear|air temperature|How loud|\? \[|The record is")[0]
            ) != "The record is":
                if asked == "How loud":
                    terminal.wait_for(r"\[\d+\] ")
                terminal.type(answers.get(asked, ""))
            assert terminal.process.wait(30) == 0

    config, tones = load_config(path), records(tmp_path, Excess)
    assert {each.name: each.input - 1 for each in config.microphones} == jack_site.INPUTS
    assert {each.name: each.full_scale_db for each in config.microphones} == pytest.approx(
        jack_site.FULL_SCALES_DB, abs=0.05
    )
    assert (config.source.output - 1, config.charge_injection.output - 1) == (
        jack_site.LOUDSPEAKER,
        jack_site.INJECTION,
    )
    assert [each.status for each in tones] == ["measured"] * 2
    for tone in tones:
        error_db = abs(tone.excess_db - jack_site.LOSS_DB)
        assert error_db < min(1, math.hypot(tone.uncertainty_db, tone.systematic_uncertainty_db))
    # Nothing was louder than what was asked for: 86 dB at 5 m, less the ground's part, is under 115 dB of power.
    assert 105 < site.loudest_db < 115
    assert all(comment in path.read_text() for comment in ("# My station", "# from the data sheet", "# or whatever"))
