"""Hardware that is not what the config says."""

import pytest

from daemon.records import Alert, Delay, Excess, Level
from daemon.simulation.hardware import Deviations
from daemon.simulation.simulation import simulating
from daemon.simulation.truth import Truth
from daemon.storage.store.store import Store
from tests.support.commands import error_of, json_lines
from tests.support.links import Pair, link_end
from tests.support.stations import SMALL_STATION, small_station, stored

NOON_S = 1_780_308_000
NEAR = {"name": "near", "input": 1, "full_scale_db": 120, "distance_m": 150}


def errors_db(folder, slot_s):
    """The mean of each channel."""
    with Store(folder / "farfield.sqlite3") as store, Store(folder / "truth.sqlite3") as truth:
        pairs = list(zip(store.at(Excess, slot_s), truth.at(Truth, slot_s), strict=True))
    errors = {tone.channel: [] for tone, _ in pairs}
    for tone, true in pairs:
        errors[tone.channel].append(tone.excess_db - true.excess_db)
    return {channel: sum(each) / len(each) for channel, each in errors.items()}


def test_a_config_edit_changes_the_results_and_not_the_hardware(tmp_path):
    for microphone, drive_dbfs in ((NEAR, -30), (NEAR | {"full_scale_db": 123}, -30), (NEAR, -36)):
        config = small_station(
            microphones=[microphone], source={"drive_dbfs": drive_dbfs, "powers_at_dbfs": drive_dbfs}
        )
        with simulating(
            config, tmp_path, seed=1, start_s=None if tmp_path.joinpath("lock").exists() else NOON_S - 150
        ) as run:
            run.run(300)
    errors = [errors_db(tmp_path, NOON_S + 300 * slot)["near"] for slot in range(3)]
    assert errors == pytest.approx([0, -3, 6], abs=0.1)


def test_what_is_added_to_the_config_alone_is_not_there(tmp_path):
    with simulating(small_station(microphones=[NEAR]), tmp_path, seed=1, start_s=NOON_S - 150):
        pass
    mast = {"name": "mast", "model": "vaisala-wxt", "port": "another-port", "height_m": 10, "azimuth_deg": 0}
    edited = small_station(microphones=[NEAR, NEAR | {"name": "new", "input": 5}], weather={"instruments": [mast]})
    with simulating(edited, tmp_path, seed=1) as simulation:
        simulation.run(200)
        assert {each.status for each in stored(simulation.store, Excess, channel="new")} == {"microphone_fault"}
        assert "nothing is connected" in stored(simulation.store, Alert, alert="weather")[0].message


def test_simulate_takes_the_hardwares_deviations_from_a_file_and_keeps_them(tmp_path):
    config, hardware, data = tmp_path / "station.toml", tmp_path / "hardware.toml", tmp_path / "data"
    config.write_text(SMALL_STATION)
    hardware.write_text("sound_power_db = -2\ncard_drift_ppm = 80\nsensitivities_db = { far = 1.5 }")
    json_lines(
        "simulate", config, "--hours", 0.05, "--start", "2026-06-01T09:59Z", "--data", data, "--hardware", hardware
    )
    json_lines("simulate", config, "--hours", 0.07, "--data", data)
    for slot_s in (NOON_S, NOON_S + 300):
        assert errors_db(data, slot_s) == pytest.approx({"near": 2, "far": 0.5}, abs=0.1)
    hardware.write_text("sensitivities_db = { fra = 1.5 }")
    assert "far" in error_of("simulate", config, "--data", data, "--hardware", hardware)
    hardware.write_text('sensitivities_db = { far = "1.5" }')
    assert "sensitivities_db.far: expected a number" in error_of(
        "simulate", config, "--data", data, "--hardware", hardware
    )


def test_distortion_sounds_at_the_harmonics(tmp_path):
    config = small_station(
        source={
            "drive_dbfs": -10,
            "tones": [{"frequency_hz": 200, "sound_power_db": 95}, {"frequency_hz": 630, "sound_power_db": 95}],
        },
        power={"ceiling_db": 0},
    )
    with simulating(config, tmp_path, seed=1, start_s=NOON_S - 10, deviations=Deviations(distortion_pct=20)) as run:
        run.run(30)
        (level,) = stored(run.store, Level, channel="monitor", time_s=NOON_S + 11)  # within the check tone
    # At −10 dBFS, 20 % become −24 dB. The cubic term takes 0.5 dB from the tone, and the ground adds 0.6 dB less.
    assert level.band_leq_db[13] - level.band_leq_db[10] == pytest.approx(-24 + 0.5 - 0.6, abs=0.3)


LONG = {"shot": {"background_s": 15, "tones_s": 30}}


def delay_error_s(simulation):
    delay, timeline = stored(simulation.store, Delay, channel="near")[0], small_station(**LONG).timeline
    return delay.delay_s - simulation.world.path.true_delays_s(NOON_S + timeline.sweeps.start_s)[0]


def test_a_latency_that_the_card_does_not_report_lengthens_a_delay_without_a_monitor(tmp_path):
    late = Deviations(unreported_latency_s=0.002)
    with simulating(
        small_station(microphones=[NEAR], **LONG), tmp_path, seed=1, start_s=NOON_S - 10, deviations=late
    ) as run:
        run.run(80)
        assert delay_error_s(run) == pytest.approx(0.004, abs=0.0002)


@pytest.mark.parametrize("drift_ppm", [-100, 100])
def test_the_drift_of_two_cards_within_a_shot_does_not_enter_the_delay(tmp_path, drift_ppm):
    """The sweeps come a minute after the slot, by which time the cards are 12 ms apart."""
    with (
        simulating(
            link_end("source", **LONG),
            tmp_path / "a",
            seed=1,
            start_s=NOON_S - 10,
            deviations=Deviations(card_drift_ppm=drift_ppm),
        ) as source,
        simulating(
            link_end("receiver", **LONG),
            tmp_path / "b",
            seed=1,
            start_s=NOON_S - 10,
            deviations=Deviations(card_drift_ppm=-drift_ppm),
        ) as receiver,
    ):
        pair = Pair(source, receiver)
        pair.run(80)
        pair.talk()
        assert abs(delay_error_s(receiver)) < 0.001  # what the uncertainty allows for one card
