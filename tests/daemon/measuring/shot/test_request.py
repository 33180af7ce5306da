"""`farfield shot`"""

import json
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

from daemon.errors import StationError
from daemon.measuring.shot.request import requesting_shot
from daemon.records import Transmission
from daemon.simulation.simulation import simulating
from tests.support.commands import farfield
from tests.support.links import link_end
from tests.support.scenarios import output_of
from tests.support.servers import wait_for
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000
NIGHT_S = NOON_S + 12 * 3600
WINDY = {"wind_thresholds_m_s": [0.01, 0.02, 0.03]}


def slots(simulation):
    return [(each.time_s, each.status, each.requested) for each in stored(simulation.store, Transmission)]


def test_the_command_prints_one_shot_within_the_quiet_ceiling(tmp_path):
    with simulating(small_station(power=WINDY), tmp_path, seed=1, start_s=NIGHT_S + 5) as simulation:
        simulation.run(130)
        with ThreadPoolExecutor() as pool:
            command = pool.submit(farfield, "shot", "--data", tmp_path, "--json")
            wait_for(lambda: simulation.station.scheduler.has_request, "the request")
            simulation.run(100)
            result = command.result()
        assert slots(simulation) == [(NIGHT_S + 137, "sent", True)]
    tones = list(map(json.loads, result.stdout.splitlines()))
    assert (result.returncode, len(tones)) == (0, 6)
    assert {(each["status"], each["power_step_db"]) for each in tones} == {("measured", 6)}
    with pytest.raises(StationError, match="no station is running"):
        output_of("shot", "--data", tmp_path)


@pytest.mark.parametrize(
    ("config", "marker", "reason"),
    [
        (small_station(), "muted", "muted"),
        (small_station(), "calibration-hold", "calibrator"),
        (small_station(source=None, power=None, path=None), None, "no loudspeaker"),
        (link_end("source"), None, "only by its schedule"),
    ],
)
def test_a_request_obeys_every_reason_for_silence(tmp_path, config, marker, reason):
    if marker:
        (tmp_path / marker).touch()
    with simulating(config, tmp_path, seed=1, start_s=NOON_S + 5) as simulation, requesting_shot(tmp_path) as answer:
        simulation.world.card.on_drive = lambda *_: pytest.fail("it sounded")
        simulation.run(3)
        with pytest.raises(StationError, match=reason):
            answer()
        (tmp_path / "muted").unlink(missing_ok=True)
        simulation.run(30)
        assert slots(simulation) == []


def test_a_request_gives_one_shot_never_displaces_a_slot_and_ends_with_its_command(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 20) as simulation:
        with requesting_shot(tmp_path) as answer:
            simulation.run(100)
            assert answer() == NOON_S
        with requesting_shot(tmp_path):
            simulation.run(20)
        simulation.run(1)
        (tmp_path / "shot-ticket").touch()  # as after a command that was killed
        simulation.run(40)
        assert slots(simulation) == [(NOON_S, "sent", False), (NOON_S + 82, "aborted", True)]
        assert simulation.store.last(Transmission).reason == "the request was withdrawn"


def test_a_request_waits_for_a_card_that_opens_slowly(tmp_path):
    with (
        simulating(small_station(), tmp_path, seed=1, start_s=NOON_S + 5) as simulation,
        requesting_shot(tmp_path) as answer,
    ):
        with patch.object(simulation.world.card, "read", list):
            simulation.run(15)
        assert answer() is None
        simulation.run(60)
        assert slots(simulation) == [(answer(), "sent", True)]
