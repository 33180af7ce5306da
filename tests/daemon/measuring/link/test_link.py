"""A source and a receiver that are separate stations, on simulated devices."""

import json

import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.measuring.link.messages import Arrived, BadMessageError, read_message
from daemon.records import Alert, Delay, Excess, Health, HeardTone, Level, Prediction, Rollup, Transmission
from daemon.simulation.simulation import simulating
from daemon.storage.store.store import Store
from tests.support.links import link_end, linked
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000
START_S = NOON_S - 150


def alerts(simulation):
    return [(each.alert, each.state) for each in stored(simulation.store, Alert)]


def test_two_stations_give_what_one_would(tmp_path):
    with (
        simulating(small_station(), tmp_path / "one", seed=1, start_s=START_S) as one,
        linked(tmp_path, START_S) as two,
    ):
        one.run(300)
        two.run(300)
        two.talk()
        true_db = two.receiver.world.path.true_excess_db(NOON_S + two.source.store.last(Transmission).tones_offset_s)
        tones = stored(two.receiver.store, Excess, status="measured")
        assert [tone.excess_db for tone in tones] == pytest.approx(true_db.ravel(), abs=0.1)
        assert len(stored(two.receiver.store, Prediction)) == len(tones)
        for alone, apart in zip(stored(one.store, Delay), stored(two.receiver.store, Delay), strict=True):
            assert (apart.status, apart.delay_s) == ("measured", pytest.approx(alone.delay_s, abs=0.0005))
            assert apart.uncertainty_s > 2 * 0.0005 > alone.uncertainty_s  # Both clocks count.
        (sent,) = stored(two.receiver.store, Transmission)
        assert sent == two.source.store.last(Transmission)
        assert (sent.clock_synchronised, sent.clock_error_s, sent.power_step_db) == (True, 0.0005, 18)
        assert sent.monitor_level_db > 90
        assert alerts(two.source) == alerts(two.receiver) == []


def test_a_record_that_comes_days_late_completes_its_shot_once(tmp_path):
    daily = {"shot": {"interval_s": 86400}, "weather": {"instruments": []}, "archive": {"shots": False}}
    daily["prediction"] = {"assumed_temperature_c": 10, "assumed_relative_humidity_pct": 70}
    ends, midnight_s = (link_end("source", **daily), link_end("receiver", **daily)), NOON_S + 14 * 3600
    with linked(tmp_path, midnight_s - 10, *ends) as pair:
        pair.connect(False)
        pair.run(2 * 86400 + 200)
        assert stored(pair.receiver.store, Excess) == []
        assert pair.receiver.store.last(Health).awaited_shots == 3
    for _ in range(2):
        with linked(tmp_path, None, *ends) as pair:
            pair.talk()
            repeated = pair.receiver.world.mailbox.arrived * 2
            pair.talk()
            pair.receiver.world.mailbox.arrived += repeated
            pair.talk()
            assert sorted(tone.time_s for tone in stored(pair.receiver.store, Excess, status="measured")) == [
                midnight_s + 86400 * day for day in range(3) for _ in range(6)
            ]
            assert alerts(pair.source) == alerts(pair.receiver) == [("peer", "raised"), ("peer", "cleared")]


def test_a_shot_that_was_never_sent_is_never_a_measurement(tmp_path):
    with linked(tmp_path, START_S) as pair:
        (tmp_path / "source" / "muted").touch()
        pair.run(300)
    with simulating(link_end("receiver"), tmp_path / "receiver", seed=1) as alone:  # The source has no power.
        alone.run(300)
    (tmp_path / "source" / "muted").unlink()
    with linked(tmp_path, START_S + 600) as pair:
        pair.run(300)
        pair.talk()
        store = pair.receiver.store
        assert [store.at(Transmission, NOON_S + 300 * slot)[0].reason for slot in range(3)] == [
            "muted",
            "the source has no record of this slot",
            None,
        ]
        assert len({tone.time_s for tone in stored(store, HeardTone)}) == 3
        assert {tone.time_s for tone in stored(store, Excess)} == {NOON_S + 600}


def test_muting_the_receiver_silences_the_source(tmp_path):
    with linked(tmp_path, START_S) as pair:
        (tmp_path / "receiver" / "muted").touch()
        pair.run(200)
        assert pair.source.store.last(Transmission).reason == "the receiver is muted or being calibrated"


@pytest.mark.parametrize(("ahead_s", "status"), [(0.2, "measured"), (9, "clock_fault")])
def test_a_clock_that_runs_free_flags_the_delay_and_never_passes_for_loss(tmp_path, ahead_s, status):
    with linked(tmp_path, START_S) as pair:
        pair.receiver.world.clock.ahead_s = ahead_s
        pair.run(300)
        pair.talk()
        assert {tone.status for tone in stored(pair.receiver.store, Excess)} == {status}
        assert {(each.status, each.uncertainty_s) for each in stored(pair.receiver.store, Delay)} == {
            ("unsynchronised" if status == "measured" else "below_noise", None)
        }


def test_ends_that_disagree_on_the_tones_give_an_alert_and_no_results(tmp_path):
    tones = [{"frequency_hz": hertz, "sound_power_db": 98} for hertz in (80, 200, 500)]
    with linked(tmp_path, START_S, source=link_end("source", source={"tones": tones})) as pair:
        pair.run(300)
        pair.talk()
        assert pair.receiver.store.last(Transmission).status == "sent"
        assert stored(pair.receiver.store, Excess) == []
        assert alerts(pair.source) == alerts(pair.receiver) == [("link_config", "raised")]


def letter(**fields):
    return json.dumps({"role": "source", "schedule_version": "1"} | fields).encode()


SENT = {"time_s": NOON_S, "status": "sent", "power_step_db": 0, "sound_powers_db": [90], "directivities_db": [0]}


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"\xff{", "json_invalid"),
        (b"[" * 50_000, "json_invalid"),
        (letter(padding="x" * 70_000), "over 64000 bytes"),
        (letter(format=2), "literal_error"),
        (letter(hold="no"), "bool_type"),
        (letter(wanted=list(range(501))), "too_long"),
        (letter(transmissions=[SENT]), "lacks its powers"),
        (letter(transmissions=[SENT | {"power_uncertainties_db": [1e300]}]), "out of range"),
        (letter(transmissions=[SENT | {"power_uncertainties_db": [float("nan")]}]), "finite_number"),
    ],
    ids=range(9),
)
def test_a_bad_message_is_refused_with_its_cause(payload, words):
    with pytest.raises(BadMessageError, match=words):
        read_message(payload)


def test_a_record_from_a_later_release_is_read():
    newer = SENT | {"power_uncertainties_db": [0], "a_later_field": 1}
    assert read_message(letter(transmissions=[newer], another=2)).transmissions[0].sound_powers_db == (90,)


def test_a_bad_message_raises_an_alert_and_a_good_one_ends_it(tmp_path):
    with linked(tmp_path, START_S) as pair:
        pair.source.world.mailbox.arrived.append(Arrived(b"play now", fresh=True))
        pair.talk()
        assert alerts(pair.source) == [("link_message", "raised"), ("link_message", "cleared")]


@pytest.mark.parametrize("step_s", [-400, 400])
def test_a_stepped_clock_stores_no_time_twice_and_plays_no_slot_twice(tmp_path, step_s):
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S) as simulation:
        simulation.run(200)
        simulation.world.clock.ahead_s = step_s
        simulation.run(700)
    with Store(tmp_path / "farfield.sqlite3") as store:
        for kind in (Transmission, Excess, Level, Rollup):
            keys = [(each.time_s, *(getattr(each, name) for name in kind.key)) for each in stored(store, kind)]
            assert len(set(keys)) == len(keys) > 0
        assert len(stored(store, Transmission, status="sent")) >= 2
        assert {tone.status for tone in stored(store, Excess)} == {"measured"}


def test_a_clock_that_is_reset_during_the_tones_ends_the_shot(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=START_S) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CLOCK_RESET, None, NOON_S + 18, NOON_S + 100))
        simulation.run(500)
        assert [each.status for each in stored(simulation.store, Transmission)] == ["aborted", "sent"]
        assert min(level.time_s for level in stored(simulation.store, Level)) >= START_S


def test_a_late_record_is_completed_with_the_distance_of_its_time(tmp_path):
    with linked(tmp_path, NOON_S - 10) as pair:
        pair.connect(False)
        pair.run(60)
    near, far = (each.model_dump(exclude_none=True) for each in small_station().receivers)
    moved = link_end("receiver", microphones=[near | {"distance_m": 75}, far])
    with linked(tmp_path, None, receiver=moved) as pair:
        pair.talk()
        true_db = pair.receiver.world.path.true_excess_db(NOON_S + moved.timeline.tones.start_s)
        assert [each.excess_db for each in stored(pair.receiver.store, Excess)] == pytest.approx(
            true_db.ravel(), abs=0.1
        )
