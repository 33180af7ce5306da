"""Restarts, power cuts and stalls around a shot: no sound where there must be none, and none in the noise results."""

import json
import shutil

import numpy as np
import pytest

from acquisition.audio.playback import Playback, Player
from acquisition.simulated.faults import Fault, FaultKind
from daemon.measuring.link.messages import Arrived
from daemon.records import Alert, Excess, Gap, Level, Reception, Rollup, Transmission
from daemon.simulation.simulation import simulating
from daemon.storage.store.folder import CALIBRATION_FILE, locked
from tests.support.links import link_end, linked
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000


def slots(store):
    return [(each.time_s - NOON_S, each.status, each.reason) for each in stored(store, Transmission)]


def raised(store):
    return [each.alert for each in stored(store, Alert, state="raised")]


@pytest.mark.parametrize("clock_ahead_s", [0, 3600])
def test_the_silence_after_a_calibration_outlasts_a_restart(tmp_path, clock_ahead_s):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 200) as simulation:
        with locked(tmp_path / CALIBRATION_FILE, ""):
            simulation.run(5, all_audio=True)
        simulation.run(5)
    with simulating(small_station(), tmp_path, seed=1) as simulation:
        simulation.world.clock.ahead_s = clock_ahead_s
        simulation.run(900)
        assert [status for _, status, _ in slots(simulation.store)] == ["skipped", "skipped", "sent"]


def test_a_step_of_the_clock_does_not_shorten_that_silence(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 550) as simulation:
        with locked(tmp_path / CALIBRATION_FILE, ""):
            simulation.run(5, all_audio=True)
        simulation.world.clock.ahead_s = 300
        simulation.run(600)
        assert "sent" not in [status for _, status, _ in slots(simulation.store)]


def test_a_receivers_request_for_silence_outlasts_a_restart_of_the_source(tmp_path):
    with linked(tmp_path, NOON_S - 150) as pair:
        (tmp_path / "receiver" / "muted").touch()
        pair.talk()
    with simulating(link_end("source"), tmp_path / "source", seed=1) as alone:
        alone.run(2000)
        assert [status for _, status, _ in slots(alone.store)] == ["skipped"] * 6 + ["sent"]  # It lapses after 1800 s.


def stall(simulation, duration_s):
    """Returns when the loudspeaker last sounded."""
    sounded_s = []
    simulation.world.card.on_drive = lambda time_s, drive: sounded_s.append(time_s + np.flatnonzero(drive)[-1] / 6000)
    simulation.clock.sleep(duration_s)
    simulation.world.card.advance()
    return max(sounded_s) - NOON_S


def test_a_shot_that_the_card_has_cut_off_for_a_stalled_loop_is_no_measurement(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(150 + 17)
        assert stall(simulation, 12) == pytest.approx(17 + 3.6, abs=0.05)
        simulation.run(100)
        assert slots(simulation.store) == [(0, "aborted", "the audio broke off (silenced)")]
        assert (stored(simulation.store, Excess), raised(simulation.store)) == ([], ["overload"])


def test_so_is_one_that_was_muted_and_unmuted_while_the_loop_was_stalled(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(150 + 17)
        (tmp_path / "muted").touch()
        assert stall(simulation, 2) == pytest.approx(17.6, abs=0.05)
        (tmp_path / "muted").unlink()
        simulation.run(100)
        assert [status for _, status, _ in slots(simulation.store)] == ["aborted"]


def test_two_orders_for_silence_give_one_whole_fade():
    player, outputs = Player(1000, {0: 1}), np.empty((200, 1), dtype=np.float32)
    player.schedule(Playback(0, 0, np.ones(1000, dtype=np.float32)))
    player.fill(0, outputs)
    player.silence()
    player.silence()
    player.fill(200, outputs)
    assert outputs[[0, 50, 100], 0] == pytest.approx([1, 0.5, 0], abs=0.02)


@pytest.mark.parametrize(("cut_s", "step_db"), [(11, None), (20, 18)])
def test_a_shot_that_a_power_cut_ends_is_recorded_at_the_next_start(tmp_path, cut_s, step_db):
    with simulating(small_station(), tmp_path / "live", seed=1, start_s=NOON_S - 150) as simulation:
        simulation.run(150 + cut_s)
        shutil.copytree(tmp_path / "live", tmp_path / "cut")
    for start_s in (NOON_S + 100, NOON_S + 200):
        with simulating(small_station(), tmp_path / "cut", seed=1, start_s=start_s) as simulation:
            simulation.run(5)
            (shot,) = stored(simulation.store, Transmission)
    assert (shot.time_s, shot.status, shot.power_step_db) == (NOON_S, "aborted", step_db)
    assert "power cut" in shot.reason


def loudest_noise_db(store):
    return max(each.lafmax_db or 0 for each in stored(store, Level, activity="none") + stored(store, Rollup))


@pytest.mark.parametrize("trouble", ["overflow", "muted", "clock"])
def test_a_receiver_keeps_the_sources_sound_out_of_the_noise_whatever_happens_to_itself(tmp_path, trouble):
    with linked(tmp_path, NOON_S - 150) as pair:
        pair.run(145)
        pair.connect(False)
        if trouble == "overflow":
            pair.receiver.faults.scheduled.append(Fault(FaultKind.AUDIO_OVERFLOW, None, NOON_S + 2, NOON_S + 3))
        elif trouble == "muted":
            (tmp_path / "receiver" / "muted").touch()
        else:
            pair.receiver.world.clock.ahead_s = 100
        for _ in range(150):
            for end in (pair.source, pair.receiver):
                end.run(0.5, all_audio=True)
        assert pair.source.store.last(Transmission).status == "sent"
        assert max(each.laeq_db for each in stored(pair.receiver.store, Level)) > 60
        assert loudest_noise_db(pair.receiver.store) < 42


def test_the_meter_does_not_carry_a_sound_across_a_gap(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S - 10) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.AUDIO_STALL, None, NOON_S + 19, NOON_S + 50))
        simulation.run(70, all_audio=True)
        assert loudest_noise_db(simulation.store) < 42


def test_a_card_that_stops_without_saying_so_raises_an_alert(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S + 100) as simulation:
        simulation.run(5, all_audio=True)
        simulation.world.card.read = list
        simulation.run(40, all_audio=True)
        assert raised(simulation.store) == ["audio"]


def test_audio_that_comes_late_raises_an_alert(tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S + 50) as simulation:
        card, waiting = simulation.world.devices.card, []

        def read_at_half_speed(read=card.read):
            waiting.extend(read())
            return [waiting.pop(0)] if round(2 * simulation.clock.now_s()) % 2 else []

        card.read = read_at_half_speed
        simulation.run(15, all_audio=True)
        assert raised(simulation.store) == []
        simulation.run(30, all_audio=True)
        assert raised(simulation.store) == ["overload"]


def test_audio_that_keeps_breaking_off_gives_few_gaps_that_cover_every_hole(tmp_path):
    holes_s = [NOON_S + 60 + 1.5 * number for number in range(100)]
    with simulating(small_station(), tmp_path, seed=1, start_s=NOON_S + 50) as simulation:
        simulation.faults.scheduled += [Fault(FaultKind.AUDIO_OVERFLOW, None, each, each + 0.1) for each in holes_s]
        simulation.run(170, all_audio=True)
        gaps = stored(simulation.store, Gap, source="audio")
    assert len(gaps) < 15
    assert all(any(gap.time_s < each + 0.25 < gap.time_s + gap.duration_s for gap in gaps) for each in holes_s)


@pytest.mark.parametrize("odd", [{"reason": "x" * 600}, {"clock_offset_s": 36_000.0}])
def test_a_record_that_no_letter_may_hold_does_not_keep_the_others_back(tmp_path, odd):
    with linked(tmp_path, NOON_S - 150) as pair:
        pair.source.store.add(Transmission(time_s=NOON_S, status="skipped", **odd))
        pair.run(500)
        pair.talk()
        assert sorted(status for _, status, _ in slots(pair.receiver.store)) == ["sent", "skipped"]
        assert raised(pair.source.store) == raised(pair.receiver.store) == []


def test_a_bad_record_in_a_letter_is_set_aside_with_an_alert_and_the_others_are_used(tmp_path):
    with linked(tmp_path, NOON_S - 150) as pair:
        pair.connect(False)
        pair.run(500)
        good, bad = (each.model_dump(mode="json") for each in stored(pair.source.store, Transmission))
        letter = {"role": "source", "schedule_version": good["schedule_version"]}
        payload = json.dumps(letter | {"transmissions": [bad | {"sound_powers_db": [1e9]}, good]}).encode()
        pair.receiver.world.mailbox.arrived.append(Arrived(payload, fresh=True))
        pair.talk()
        store = pair.receiver.store
        assert len({each.time_s for each in stored(store, Reception)}) == len(stored(store, Transmission)) == 2
        assert {each.time_s for each in stored(store, Excess, status="measured")} == {NOON_S}
        assert raised(store) == ["link_record"]
