"""Delay, direction, histories, equaliser, corrections and closed-loop power, through the whole station."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.simulated.faults import Fault, FaultKind
from daemon.config.shots import PowerConfig
from daemon.measuring.shot.closed_loop import lowest_sufficient_step_db
from daemon.measuring.shot.signals import Signals
from daemon.records import Delay, Direction, Excess, History, Transmission
from daemon.simulation.simulation import simulating
from tests.daemon.station.test_simulated_station import NOON_S, START_S, run, worst_error_db
from tests.support.stations import ARRAY_STATION, SMALL_STATION, small_station, stored


@pytest.mark.parametrize("faults", [[], [Fault(FaultKind.MICROPHONE_DEAD, "monitor")]], ids=["monitor", "schedule"])
def test_delay_and_direction_are_the_true_ones(tmp_path, faults):
    config = small_station(ARRAY_STATION)
    with simulating(config, tmp_path, seed=1, start_s=START_S) as simulation:
        simulation.faults.scheduled += faults
        simulation.run(300)
        delays, (direction,) = stored(simulation.store, Delay), stored(simulation.store, Direction)
    sent_s, path = NOON_S + config.timeline.sweeps.start_s, simulation.world.path
    true_s = dict(zip((microphone.name for microphone in config.microphones), path.true_delays_s(sent_s), strict=True))
    assert len(delays) == 5
    for delay in delays:
        assert (delay.delay_s, delay.timed_by_monitor) == (pytest.approx(true_s[delay.channel], abs=1e-4), not faults)
    assert delays[0].sound_speed_m_s == pytest.approx(150 / true_s["near"], abs=0.1)
    azimuth_deg, elevation_deg = path.true_direction_deg(sent_s)
    assert (direction.azimuth_deg, direction.elevation_deg) == pytest.approx((azimuth_deg, elevation_deg), abs=1)
    assert direction.azimuth_offset_deg == pytest.approx(azimuth_deg - 337, abs=1)


def test_failed_microphones_give_no_delay_and_too_few_give_no_direction(tmp_path):
    faults = Fault(FaultKind.MICROPHONE_DEAD, "a"), Fault(FaultKind.MICROPHONE_DEAD, "b")
    store = run(tmp_path, *faults, slots=1, config=small_station(ARRAY_STATION))
    assert [(each.status, each.delay_s) for each in stored(store, Delay, channel="a")] == [("microphone_fault", None)]
    assert [(each.status, each.microphones) for each in stored(store, Direction)] == [("too_few", 2)]


def test_a_shot_keeps_its_bands_every_200_ms(tmp_path):
    store = run(tmp_path, slots=1)
    history = stored(store, History, channel="near")
    assert [each.offset_s for each in history] == pytest.approx(0.2 * np.arange(len(history)))
    assert history[-1].offset_s > small_station().timeline.sweeps.end_s
    (tone,), (shot,) = stored(store, Excess, channel="near", frequency_hz=80), stored(store, Transmission)
    during_db = [each.band_leq_db[6] for each in history if 1.2 < each.offset_s - shot.tones_offset_s < 7.8]
    assert 10 * np.log10(np.mean(10 ** (np.array(during_db) / 10))) == pytest.approx(tone.level_db, abs=0.4)


def test_the_equaliser_levels_the_sound_powers_as_far_as_it_may_and_changes_the_version(tmp_path):
    config = small_station(source={"equalise_to_db": 99, "most_boost_db": 2})
    store = run(tmp_path, slots=1, config=config)
    assert [tone.sound_power_db - 18 for tone in stored(store, Excess, channel="far")] == pytest.approx([99, 97, 99])
    assert worst_error_db(store) < 0.1
    assert (
        stored(store, Transmission)[0].excitation_version == Signals(config).version != Signals(small_station()).version
    )


def test_a_windscreens_loss_is_corrected(tmp_path):
    microphones = tomllib.loads(SMALL_STATION)["microphones"]
    microphones[1]["correction"] = [[80, 0], [630, 3]]
    assert worst_error_db(run(tmp_path, slots=1, config=small_station(microphones=microphones))) < 0.1


def test_the_closed_loop_turns_a_loud_shot_down_and_still_measures_it(tmp_path):
    store = run(tmp_path, config=small_station(power={"closed_loop": True}))
    steps_db = [(shot.allowed_step_db, shot.power_step_db) for shot in stored(store, Transmission)]
    assert steps_db == [(18, 18), (18, 0), (18, 0)]
    assert {tone.status for tone in stored(store, Excess)} == {"measured"}


def step_db(level_db, weakest_db=20, wind_m_s=2, allowed_db=18):
    """After a shot at 12 dB with a tailwind of 2 m/s."""
    shot = Transmission(time_s=0, status="sent", wind_along_path_m_s=2)
    status = "below_noise" if level_db is None else "measured"
    tone = Excess(
        time_s=0, channel="a", frequency_hz=40, status=status, level_db=level_db, sound_power_db=0, power_step_db=12
    )
    power = PowerConfig(ceiling_db=18, closed_loop_margin_db=3)
    return lowest_sufficient_step_db(power, allowed_db, [(shot, [tone])], {("a", 40): weakest_db}, wind_m_s)


def test_the_closed_loop_follows_the_last_level_the_background_and_the_wind():
    assert [step_db(level_db) for level_db in (35, 34, 29, 28, 10, None)] == [0, 6, 6, 12, 18, 18]
    assert step_db(35, weakest_db=27) == 12
    assert [step_db(35, wind_m_s=wind_m_s) for wind_m_s in (9, 0, -2, None)] == [0, 6, 12, 18]


@given(st.none() | st.floats(-50, 150), st.floats(-50, 150), st.floats(-40, 40), st.sampled_from([0, 6, 12, 18]))
def test_the_closed_loop_never_passes_the_rule(level_db, weakest_db, wind_m_s, allowed_db):
    assert step_db(level_db, weakest_db, wind_m_s, allowed_db) in range(0, allowed_db + 1, 6)
