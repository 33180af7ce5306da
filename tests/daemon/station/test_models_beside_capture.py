"""`farfield run` on the JACK card, while its models take all the CPU that they can get."""

import os
import signal
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest

from daemon.records import Alert, Excess, Gap, Level, Prediction
from tests.support.commands import started
from tests.support.servers import Jack, wait_for
from tests.support.stations import records

STATION = """
station = { name = "bench", data_dir = "data" }
audio = { device = "system", sample_rate_hz = 48000 }
microphones = [
    { name = "top", input = 1, full_scale_db = 80 },
    { name = "low", input = 8, full_scale_db = 80, height_m = 1.2 },
]
power = { ceiling_db = 0 }
shot = { interval_s = 30, background_s = 2, tones_s = 4 }

[prediction]
models = ["iso9613", "pe", "harmonoise"]
assumed_temperature_c = 15
assumed_relative_humidity_pct = 70

[path]
distance_m = 300
source_shape = "line"  # Each of its parts takes a march.
bearing_deg = 10
source_height_m = 2
receiver_height_m = 2
ground = [{ from_m = 0, preset = "grass" }]

[source]
output = 1
drive_dbfs = -30
tones = [{ frequency_hz = 200, sound_power_db = 105 }, { frequency_hz = 2000, sound_power_db = 107 }]
"""
PATIENCE_S = 400  # The models run at nice 19, so any other work on the machine holds them up.


@pytest.fixture
def jack(tmp_path_factory):
    """Where real-time priority is not allowed, other tests can keep JACK waiting beyond its usual period."""
    server = Jack(tmp_path_factory.mktemp("jack"))
    server.period_frames = 8192
    with server:
        yield server


def child_named(name, parent):
    assert parent.poll() is None, "the station has ended"
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            pid, _, rest = file.read_text().partition(f" ({name}) ")
            if rest and int(rest.split()[1]) == parent.pid:
                return int(pid)
    return None


def test_capture_loses_no_block_and_a_killed_worker_costs_one_prediction(tmp_path, jack):
    config, log = tmp_path / "station.toml", tmp_path / "log"
    config.write_text(STATION)

    def models_with_a_result(slot_s):
        return {each.model for each in records(tmp_path, Prediction, time_s=slot_s) if each.excess_db is not None}

    with started("run", config, log=log, environment=jack.environment) as daemon:
        worker = wait_for(lambda: child_named("farfield pe", daemon), "the worker of pe", timeout_s=PATIENCE_S)
        assert os.getpriority(os.PRIO_PROCESS, worker) == 19
        os.kill(worker, signal.SIGKILL)
        wait_for(
            lambda: records(tmp_path, Alert, alert="model", state="cleared"),
            "the next prediction",
            timeout_s=PATIENCE_S,
        )
        first_s, second_s, *_ = sorted({each.time_s for each in records(tmp_path, Excess)})
        wait_for(lambda: len(models_with_a_result(second_s)) == 3, "all models", timeout_s=PATIENCE_S)
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0

    assert models_with_a_result(first_s) == {"iso9613", "harmonoise"}
    assert {each.caveats for each in records(tmp_path, Prediction, time_s=first_s, model="pe")} == {
        "failed: its process died"
    }
    raised, _ = records(tmp_path, Alert, alert="model")
    assert (raised.subject, raised.state) == ("pe", "raised")
    assert [len(records(tmp_path, Excess, time_s=slot_s)) for slot_s in (first_s, second_s)] == [4, 4]

    # From before any model ran. The last second is partial.
    levels = [level for level in records(tmp_path, Level, channel="low")[:-1] if level.time_s > first_s]
    assert levels[0].time_s < first_s + 2 < second_s + 6 < levels[-1].time_s
    assert {later.time_s - earlier.time_s for earlier, later in pairwise(levels)} == {1}
    assert not any(level.gap for level in levels)
    assert [gap for gap in records(tmp_path, Gap, source="audio") if gap.time_s > first_s] == []
