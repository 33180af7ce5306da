"""A clock that is wrong but plausible. Every test judges by the true time, never by the station's."""

import sqlite3
from contextlib import contextmanager

import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.records import Alert, Excess, Gap, Health, Level, Rollup, Transmission
from daemon.simulation.simulation import simulating
from daemon.storage.store.store import Store
from tests.support.links import link_end, linked
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000  # Monday at 13:00 in Helsinki
NIGHT_S = NOON_S + 36_000
DAY_S = 86400
ROLLOVER_S = 1024 * 7 * DAY_S
ANY_WIND = {"wind_thresholds_m_s": [0.01, 0.02, 0.03]}
NO_SOURCE = Fault(FaultKind.CLOCK_UNSYNCHRONISED)


def steps_db(store):
    return [each.power_step_db for each in stored(store, Transmission, status="sent")]


def raised(store):
    return [each.alert for each in stored(store, Alert, state="raised")]


def untimed(folder, record_type, **equal):
    with Store(folder / "untimed" / "farfield.sqlite3") as store:
        return stored(store, record_type, **equal)


def test_a_clock_restored_from_before_a_power_cut_does_not_play_full_power_at_night(tmp_path):
    with simulating(small_station(power=ANY_WIND), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(200)
    with simulating(small_station(power=ANY_WIND), tmp_path, seed=1, start_s=NIGHT_S + 50) as simulation:
        simulation.world.clock.ahead_s = -36_000
        simulation.run(1000)
        assert steps_db(simulation.store) == [18, 6, 6, 6]
        (alert,) = stored(simulation.store, Alert, alert="time_source")
    assert all(words in alert.message for words in ("since the computer started", "quiet ceiling", "battery_clock"))


def test_the_quiet_ceiling_holds_until_the_first_synchronisation_but_not_when_the_source_is_lost_later(tmp_path):
    with simulating(small_station(power=ANY_WIND), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.faults.scheduled += [
            Fault(FaultKind.CLOCK_UNSYNCHRONISED, until_s=NOON_S + 100),
            Fault(FaultKind.CLOCK_UNSYNCHRONISED, from_s=NOON_S + 400),
        ]
        simulation.run(900)
        assert steps_db(simulation.store) == [6, 18, 18]
        assert [each.clock_trusted for each in stored(simulation.store, Transmission)] == [False, True, True]


def test_a_battery_clock_is_trusted_unless_it_has_gone_back_while_the_computer_was_off(tmp_path):
    config = small_station(station={"battery_clock": True}, power=ANY_WIND, alerts={"unsynchronised_after_s": 60})
    with simulating(config, tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.faults.scheduled.append(NO_SOURCE)
        simulation.run(400)
        assert (steps_db(simulation.store), raised(simulation.store)) == ([18], [])
    with simulating(config, tmp_path, seed=1, start_s=NIGHT_S) as simulation:
        simulation.world.clock.ahead_s = -36_000 - 1200
        simulation.run(2000)
        assert steps_db(simulation.store)[1:] == [6, 6]
        assert "battery may be empty" in stored(simulation.store, Alert, alert="time_source")[0].message


@contextmanager
def with_retention(folder, start_s, days=365):
    config = small_station(storage={"levels_days": days}, archive={"keep_days": days}, shot={"interval_s": 3600})
    with simulating(config, folder, seed=1, start_s=start_s) as simulation:
        yield simulation


def kept(simulation, until_s=NOON_S + 100):
    items = [each for each in simulation.world.shelf.items() if each.time_s < until_s and each.name.parts[0] == "shots"]
    return len(items), len(list(simulation.store.between(Level, NOON_S - 100, until_s)))


@pytest.mark.parametrize("is_synchronised", [False, True])
def test_minutes_in_2046_delete_nothing(tmp_path, is_synchronised):
    with with_retention(tmp_path, NOON_S - 10) as simulation:
        simulation.run(200)
        before, clock = kept(simulation), simulation.world.clock
        clock.ahead_s, clock.source_ahead_s = ROLLOVER_S, ROLLOVER_S * is_synchronised
        simulation.run(700)
        clock.ahead_s = clock.source_ahead_s = 0
        simulation.run(400)
        assert kept(simulation) == before > (0, 0)
        assert simulation.store.newest_time_s(Health) < NOON_S + 1300


def test_a_time_source_that_says_2046_from_the_start_deletes_nothing_either(tmp_path):
    with with_retention(tmp_path, NOON_S - 10) as simulation:
        simulation.run(200)
        before = kept(simulation)
    with with_retention(tmp_path, NOON_S + 300) as simulation:
        simulation.world.clock.ahead_s = simulation.world.clock.source_ahead_s = ROLLOVER_S
        simulation.run(700)
        assert kept(simulation) == before


def test_what_was_made_under_a_clock_that_was_behind_is_not_deleted_before_its_true_age(tmp_path):
    with with_retention(tmp_path, NOON_S + 9 * DAY_S - 10, days=2) as simulation:
        simulation.world.clock.ahead_s = -9 * DAY_S
        simulation.run(200)
        before = kept(simulation)
    for days, expected in ((9.1, before), (11, before), (11.2, (0, 0))):
        with with_retention(tmp_path, NOON_S + days * DAY_S, days=2) as simulation:
            simulation.run(400)
            assert kept(simulation) == expected


@pytest.mark.parametrize("ahead_s", [600, -3000, ROLLOVER_S])
def test_when_a_clock_is_corrected_its_records_make_way_for_the_right_ones(tmp_path, ahead_s):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.world.clock.ahead_s, simulation.idle_step_s = ahead_s, 30
        simulation.run(1, all_audio=True)
        simulation.run(599)
        simulation.world.clock.ahead_s = 0
        simulation.run(600)
        store = simulation.store
        assert [(each.time_s - NOON_S, each.clock_synchronised) for each in stored(store, Transmission)] == [
            (600, True),
            (900, True),
        ]
        assert {each.time_s - NOON_S for each in stored(store, Excess)} == {600, 900}
        assert [
            each.time_s - NOON_S for each in stored(store, Rollup, period="1min", channel="far") if each.laeq_db
        ] == [
            540,
            600,
            840,
            900,
        ]
        (gap,) = stored(store, Gap, source="clock")
        assert gap.time_s <= NOON_S - 150 < NOON_S + 450 <= gap.time_s + gap.duration_s < NOON_S + 520
        (alert,) = stored(store, Alert, alert="wrong_time")
    assert f"{abs(ahead_s)} s {'ahead' if ahead_s > 0 else 'behind'}" in alert.message
    assert [each.clock_synchronised for each in untimed(tmp_path, Transmission)] == [False, False]


def test_after_a_small_correction_only_what_lies_in_the_future_is_moved(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S + 40) as simulation:
        simulation.world.clock.ahead_s = 20
        simulation.faults.scheduled.append(Fault(FaultKind.NOISE, until_s=NOON_S + 90))  # It marks the early levels.
        simulation.run(50, all_audio=True)
        simulation.world.clock.ahead_s = 0
        simulation.run(50, all_audio=True)
        assert raised(simulation.store) == []
        levels = stored(simulation.store, Level, channel="far")
    assert {int(each.time_s - NOON_S) for each in levels if each.laeq_db > 60} >= set(range(61, 90))
    assert {int(each.time_s - NOON_S) for each in levels if each.laeq_db < 60} >= set(range(92, 139))
    moved = [each for each in untimed(tmp_path, Level, channel="far") if each.laeq_db > 60]
    assert {int(each.time_s - NOON_S) for each in moved} >= set(range(92, 110))


def test_right_records_that_found_their_times_taken_have_a_gap_once_the_wrong_ones_are_gone(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 50) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CLOCK_UNSYNCHRONISED, until_s=NOON_S + 1000))
        simulation.world.clock.ahead_s = 600
        simulation.run(100)
        simulation.world.clock.ahead_s = 0  # set by hand
        simulation.run(1100)
        assert list(simulation.store.between(Level, NOON_S + 600, NOON_S + 610)) == []
        gaps = stored(simulation.store, Gap, source="clock")
    assert any(each.time_s <= NOON_S + 600 and each.time_s + each.duration_s >= NOON_S + 610 for each in gaps)
    assert not any(0 <= NOON_S + 400 - each.time_s < each.duration_s for each in gaps)


def test_records_from_the_future_are_moved_after_a_power_cut_too(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.world.clock.ahead_s = 3 * DAY_S
        simulation.run(300)
    with simulating(small_station(), tmp_path, seed=1) as simulation:
        simulation.run(300)
        assert [each.time_s for each in stored(simulation.store, Transmission)] == [NOON_S + 300]
        assert "at least" in stored(simulation.store, Alert, alert="wrong_time")[0].message


def test_a_store_that_fails_during_the_move_loses_and_doubles_nothing(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.world.clock.ahead_s = 3600
        simulation.run(300)
        wrong = stored(simulation.store, Level)
        with sqlite3.connect(simulation.store.path) as other:
            other.execute("CREATE TRIGGER bad BEFORE DELETE ON levels BEGIN SELECT RAISE(ABORT, 'I/O error'); END")
        simulation.world.clock.ahead_s = 0
        simulation.run(3, all_audio=True)
        with other:
            other.execute("DROP TRIGGER bad")
        simulation.run(3, all_audio=True)
        assert raised(simulation.store) == ["wrong_time"]
    assert [each for each in untimed(tmp_path, Level) if each.time_s > NOON_S + 3000] == wrong


@pytest.mark.parametrize("step_s", [-3600, -0.3, 3600])
def test_a_step_of_the_clock_ends_the_shot_and_its_last_sound_is_flagged(tmp_path, step_s):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(150 + 19)
        simulation.world.clock.ahead_s = step_s
        simulation.run(20, all_audio=True)
        assert stored(simulation.store, Excess) == []
        assert max(each.laeq_db for each in stored(simulation.store, Level, activity="none")) < 40


def statuses(pair):
    return {tone.status for tone in stored(pair.receiver.store, Excess)}


@pytest.mark.parametrize("battery_clock", [False, True])
def test_a_receiver_whose_clock_is_off_by_a_whole_slot_measures_nothing(tmp_path, battery_clock):
    receiver = link_end("receiver", station={"name": "receiver"} | ({"battery_clock": True} if battery_clock else {}))
    with linked(tmp_path, NOON_S - 250, receiver=receiver) as pair:
        pair.receiver.world.clock.ahead_s = -300
        pair.run(1200)
        pair.talk()
        assert statuses(pair) == {"clock_fault"}
        assert "time_source" in raised(pair.receiver.store)


@pytest.mark.parametrize("ahead_s", [-2.05, -1.9, -0.9, 0.9, 1.9, 2.05])
def test_tones_that_came_in_part_outside_the_analysis_are_not_measured(tmp_path, ahead_s):
    """Two seconds off, the first sweep falls on the third."""
    with linked(tmp_path, NOON_S - 10) as pair:
        pair.receiver.world.clock.ahead_s = ahead_s
        pair.run(50)
        pair.talk()
        assert statuses(pair) == {"clock_fault"}


def test_the_source_of_a_link_is_silent_without_a_trusted_time_whatever_the_receiver_says(tmp_path):
    with linked(tmp_path, NOON_S - 150) as pair:
        pair.source.faults.scheduled.append(NO_SOURCE)
        pair.run(200)
        assert pair.source.store.last(Transmission).reason == "the time is not trusted"


def test_a_battery_clock_that_the_other_end_disputes_stays_untrusted_across_a_restart(tmp_path):
    source = link_end("source", station={"name": "source", "battery_clock": True})
    for start_s, is_connected in ((NOON_S - 250, True), (NOON_S + 200, False)):
        with linked(tmp_path, start_s, source=source) as pair:
            pair.source.world.clock.ahead_s = 3 * 3600
            pair.connect(is_connected)
            pair.run(300)
            assert {each.reason for each in stored(pair.source.store, Transmission)} == {"the time is not trusted"}
