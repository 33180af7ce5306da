"""Whatever fails, the loudspeaker fails quiet."""

import json
import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from acquisition.audio.playback import PlaybackRefusedError, Player
from acquisition.simulated.faults import Fault, FaultKind
from daemon.config.shots import PowerConfig
from daemon.measuring.link.messages import Arrived
from daemon.measuring.shot.power import choose_step_db
from daemon.measuring.shot.signals import Signals
from daemon.measuring.weather.service import WeatherService
from daemon.records import Alert, Excess, Level, ShotWeather, Transmission
from daemon.simulation.simulation import simulating
from daemon.storage.store.store import Store
from tests.support.commands import farfield
from tests.support.links import link_end
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000
HELSINKI = "Europe/Helsinki"


@pytest.fixture
def loudspeaker(monkeypatch):
    """Every block that goes to the amplifier, as (time of its start, samples)."""
    blocks, fill = [], Player.fill

    def listen(player, first_frame, outputs):
        fill(player, first_frame, outputs)
        blocks.append((first_frame / 6000, outputs[:, 0].copy()))

    monkeypatch.setattr(Player, "fill", listen)
    return blocks


def sounding_s(blocks):
    return [time_s + frame / 6000 for time_s, samples in blocks for frame in np.flatnonzero(samples)[::60]]


def step_db(local, wind_m_s, **changes):
    time_s = datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(HELSINKI)).timestamp()
    return choose_step_db(PowerConfig(**{"ceiling_db": 18} | changes), wind_m_s, (time_s, time_s + 40), HELSINKI)


@pytest.mark.parametrize(
    ("local", "wind_m_s", "expected_db"),
    [
        ("2026-06-01 12:00", 1.9, 0),
        ("2026-06-01 12:00", 2, 6),
        ("2026-06-01 12:00", 5, 12),
        ("2026-06-01 12:00", 30, 18),
        ("2026-06-01 12:00", None, 0),
        ("2026-06-01 07:59:50", 9, 6),
        ("2026-06-01 08:00", 9, 18),
        ("2026-06-01 17:59:30", 9, 6),  # It would still sound at 18:00.
        ("2026-06-07 12:00", 9, 6),  # Sunday
        ("2026-12-07 07:30", 9, 6),  # winter time
        ("2026-12-07 17:30", 9, 18),
    ],
)
def test_the_step_follows_wind_local_hour_and_weekday(local, wind_m_s, expected_db):
    assert step_db(local, wind_m_s) == expected_db


def test_quiet_hours_need_not_span_midnight():
    siesta = {"quiet_from": "13:00", "quiet_until": "15:00"}
    assert [step_db(f"2026-06-01 {hour}:00", 9, **siesta) for hour in (12, 14, 23)] == [18, 6, 18]


@given(st.floats(0, 60), st.floats(0, 60), st.none() | st.floats(), st.integers(1_767_225_600, 2_500_000_000))
def test_no_wind_and_no_time_gets_past_a_ceiling(ceiling_db, quiet_ceiling_db, wind_m_s, time_s):
    power = PowerConfig(ceiling_db=ceiling_db, quiet_ceiling_db=quiet_ceiling_db)
    chosen_db = choose_step_db(power, wind_m_s, (time_s, time_s + 40), HELSINKI)
    assert chosen_db <= ceiling_db
    if datetime.fromtimestamp(time_s, UTC).hour in (17, 22, 4):  # evening or night in Helsinki, all year
        assert chosen_db <= quiet_ceiling_db


def test_signals_above_the_ceiling_are_neither_made_nor_played(tmp_path):
    config = small_station(power={"ceiling_db": 12})
    with pytest.raises(ValueError, match="ceiling"):
        Signals(config).shot(18)
    (_, tones), _ = Signals(config).shot(12)
    with simulating(config, tmp_path, seed=1, start_s=NOON_S - 100) as simulation:
        with pytest.raises(PlaybackRefusedError, match="ceiling"):
            simulation.world.card.play(NOON_S - 50, 0, 1.01 * tones)
        simulation.world.card.play(NOON_S - 50, 0, tones)


def test_a_shot_is_a_check_tone_tones_and_sweeps_at_the_chosen_step(tmp_path, loudspeaker):
    with simulating(small_station(power={"ceiling_db": 12}), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(200)
    times_s = np.array(sounding_s(loudspeaker)) - NOON_S
    parts = np.split(times_s, np.flatnonzero(np.diff(times_s) > 1) + 1)
    assert [part[-1] - part[0] for part in parts] == pytest.approx([3, 8, 3], abs=0.05)
    rms = {time_s - NOON_S: samples.std() for time_s, samples in loudspeaker}
    assert 20 * np.log10(rms[round(parts[0][0]) + 1]) == pytest.approx(-30 - 3.01, abs=0.05)
    assert 20 * np.log10(rms[round(parts[1][0]) + 1]) == pytest.approx(-30 - 3.01 + 4.77 + 12, abs=0.05)


def test_mute_ends_a_shot_at_once_and_holds_across_a_restart(tmp_path, loudspeaker):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(150 + 18)
        assert farfield("mute", "--data", tmp_path).returncode == 0
        simulation.run(100)
    with simulating(small_station(), tmp_path, seed=1) as simulation:
        simulation.run(300)
        assert max(sounding_s(loudspeaker)) == pytest.approx(NOON_S + 18.6, abs=0.05)
        assert farfield("mute", "--data", tmp_path, "--off").returncode == 0
        simulation.run(300)
        shots = [(shot.status, shot.reason) for shot in stored(simulation.store, Transmission)]
        assert shots == [("aborted", "muted"), ("skipped", "muted"), ("sent", None)]
        assert {tone.time_s for tone in stored(simulation.store, Excess)} == {NOON_S + 600}


def test_a_calibrator_silences_the_source_for_ten_minutes(tmp_path, loudspeaker):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CALIBRATOR, "near", NOON_S - 10, NOON_S + 20))
        simulation.run(1200)
        assert [shot.status for shot in stored(simulation.store, Transmission)] == ["skipped"] * 3 + ["sent"]
    assert min(sounding_s(loudspeaker)) > NOON_S + 900


def test_a_calibrator_put_on_during_the_tones_ends_the_shot(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CALIBRATOR, "near", NOON_S + 18))
        simulation.run(200)
        assert [shot.reason for shot in stored(simulation.store, Transmission)] == ["a calibrator is in use"]


def test_a_boot_in_1970_makes_no_sound(tmp_path, loudspeaker):
    with simulating(small_station(), tmp_path, seed=1, start_s=150) as simulation:
        simulation.run(400)
        assert "1970" in stored(simulation.store, Alert, alert="clock")[0].message
        assert stored(simulation.store, Transmission) == stored(simulation.store, Level) == []
    with Store(tmp_path / "untimed" / "farfield.sqlite3") as untimed:
        assert [shot.status for shot in stored(untimed, Transmission)] == ["skipped"]
        assert stored(untimed, Level)
    assert loudspeaker
    assert not sounding_s(loudspeaker)


def test_a_free_running_clock_behind_the_last_shot_makes_no_sound(tmp_path, loudspeaker):
    with Store(tmp_path / "farfield.sqlite3", "small") as store:
        store.add(Transmission(time_s=NOON_S + 600, status="sent"))
        store.commit()
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CLOCK_UNSYNCHRONISED))
        simulation.run(1200)
        assert [alert.state for alert in stored(simulation.store, Alert)] == ["raised", "cleared"]
    assert min(sounding_s(loudspeaker)) > NOON_S + 900


def test_a_synchronised_clock_is_believed_over_a_shot_that_was_dated_ahead(tmp_path):
    with Store(tmp_path / "farfield.sqlite3", "small") as store:
        store.add(Transmission(time_s=NOON_S + 86400, status="sent"))
        store.commit()
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 20) as simulation:
        simulation.run(70)
        assert [shot.status for shot in simulation.store.at(Transmission, NOON_S)] == ["sent"]


def test_missed_slots_are_not_made_up(tmp_path, loudspeaker):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.clock.sleep(150 + 600 + 5)
        simulation.run(400)
        shots = [(shot.time_s - NOON_S, shot.status) for shot in stored(simulation.store, Transmission)]
    assert shots == [(0, "skipped"), (900, "sent")]
    assert min(sounding_s(loudspeaker)) > NOON_S + 900


def test_stopping_the_station_ends_the_shot_and_opens_the_relay(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 10) as simulation:
        simulation.run(12)
        assert simulation.world.devices.switch.on
    assert not simulation.world.devices.switch.on
    assert stored(Store(tmp_path / "farfield.sqlite3"), Transmission)[0].reason == "the station was stopped"


_MESSAGES = st.binary(max_size=50) | st.builds(
    lambda fields: json.dumps({"role": "receiver", "schedule_version": "1"} | fields).encode(),
    st.fixed_dictionaries(
        {},
        optional={
            "role": st.just("source"),
            "hold": st.booleans(),
            "wanted": st.lists(st.floats()),
            "power_step_db": st.just(60),
            "transmissions": st.just([{"time_s": NOON_S, "status": "skipped", "power_step_db": 60}]),
        },
    ),
)
_EVENTS = st.one_of(
    st.tuples(st.just("muted"), st.booleans()),
    st.tuples(st.just("fault"), st.sampled_from(FaultKind)),
    st.tuples(st.just("repair"), st.none()),
    st.tuples(st.just("clock"), st.sampled_from([-86400, -3600, -30, -0.3, 0, 0.3, 30, 3600, 86400])),
    st.tuples(st.just("message"), _MESSAGES),
)
# Just before noon, the quiet hours, a Sunday, and both changes of daylight saving in Helsinki.
_STARTS = [
    "2026-06-01T09:59:55",
    "2026-06-01T14:59:25",
    "2026-06-06T20:59:25",
    "2026-03-29T00:59:25",
    "2026-10-25T00:59:25",
]


def is_quiet(time_s):
    local = datetime.fromtimestamp(time_s, ZoneInfo(HELSINKI))
    return local.weekday() == 6 or not 8 <= local.hour < 18


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    start=st.sampled_from(_STARTS),
    wind_m_s=st.sampled_from([None, 0, 3, 5, 40]),
    ceiling_db=st.sampled_from([0, 11.9, 12, 18]),
    events=st.lists(st.tuples(st.integers(1, 30), _EVENTS), min_size=2, max_size=5),
)
def test_nothing_that_happens_gets_the_power_over_its_ceiling_or_a_sound_while_muted(
    tmp_path_factory, loudspeaker, monkeypatch, start, wind_m_s, ceiling_db, events
):
    folder, start_s = tmp_path_factory.mktemp("events"), datetime.fromisoformat(f"{start}Z").timestamp()
    config = link_end(
        "source",
        source={"tones": [{"frequency_hz": 200, "sound_power_db": 95}]},  # One tone, so that its peak is the drive.
        power={"ceiling_db": ceiling_db},
        shot={"interval_s": 30, "background_s": 2, "tones_s": 4},
        weather={"instruments": []},
        archive={"shots": False},
    )
    weather = ShotWeather(time_s=start_s, source="missing", wind_speed_m_s=wind_m_s)
    monkeypatch.setattr(WeatherService, "now", lambda _: weather)
    with simulating(config, folder, seed=1, start_s=start_s) as simulation:
        muted_s, clock = math.inf, simulation.world.clock
        for wait_s, (event, value) in [*events, (20, ("repair", None))]:
            loudspeaker.clear()
            simulation.run(wait_s)
            for time_s, samples in loudspeaker:
                allowed_db = min(ceiling_db, 6 if is_quiet(time_s + clock.error_s) else 18, 18 if wind_m_s else 0)
                is_fading = time_s < simulation.clock.now_s() - wait_s + 1  # from before the last event
                assert np.abs(samples).max() <= 1.001 * 10 ** ((-30 + (ceiling_db if is_fading else allowed_db)) / 20)
            assert max(sounding_s(loudspeaker), default=0) < muted_s + 0.7  # One step of the loop, and the fade.
            match event:
                case "muted":
                    (folder / "muted").touch() if value else (folder / "muted").unlink(missing_ok=True)
                    muted_s = min(muted_s, simulation.clock.now_s()) if value else math.inf
                case "fault":
                    simulation.faults.scheduled.append(Fault(value))
                case "repair":
                    simulation.faults.scheduled.clear()
                case "clock":
                    clock.ahead_s = value
                case "message":
                    simulation.world.mailbox.arrived.append(Arrived(value, fresh=True))
        assert stored(simulation.store, Alert, alert="service") == []
