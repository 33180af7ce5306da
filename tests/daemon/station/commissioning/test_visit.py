"""`farfield commission` on simulated hardware."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest

from acquisition.simulated.card import SimulatedCard
from daemon.config.loading import load_config
from daemon.errors import StationError
from daemon.measuring.shot.sequence import Shot
from daemon.measuring.shot.source_checks import EXAMPLE_POWERS
from daemon.records import Alert, Excess, Transmission
from daemon.simulation.bench import simulated_bench
from daemon.simulation.hardware import Deviations
from daemon.simulation.simulation import simulating
from daemon.station.commissioning.config_file import BACKUP_FILE, ConfigFile
from tests.support.scenarios import output_of
from tests.support.stations import SMALL_STATION, records, stored
from tests.support.visits import (
    advised_level_db,
    commissioned_config,
    draw_hardware,
    stated_db,
    tones_and_errors_db,
    visit,
)

MONITOR = '[[microphones]]\nname = "monitor"\nrole = "monitor"\ninput = 2\nfull_scale_db = 140\ndistance_m = 5\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With the small station, and nobody at the keyboard."""
    (tmp_path / "station.toml").write_text(SMALL_STATION)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    return tmp_path


@pytest.fixture
def played(monkeypatch):
    """The output (from 1) and the rms level in dBFS of each signal that reaches a simulated card."""
    signals, play = [], SimulatedCard.play

    def note(card, start_s, output, samples):
        signals.append((output + 1, 10 * math.log10(np.mean(np.square(samples, dtype=float)))))
        play(card, start_s, output, samples)

    monkeypatch.setattr(SimulatedCard, "play", note)
    return signals


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def steps_done_now(events):
    return [each["step"] for each in events if each["event"] == "step" and not each["text"].endswith("(done)")]


def assert_right(folder, count):
    tones = tones_and_errors_db(folder / "data")
    assert len(tones) >= count
    assert [(each, error_db) for each, error_db in tones if abs(error_db) > min(1, stated_db(each))] == []


# In seed 4 the monitor is so insensitive that the loudspeaker's tone is as strong at the far inputs as at its own.
@pytest.mark.parametrize("seed", [3, 4])
def test_the_template_on_hardware_that_is_far_from_it_ends_within_a_decibel(folder, seed):
    (path := folder / "station.toml").unlink()
    output_of("init", path)
    edit(path, "= 48000", "= 6000")
    typed = path.read_text()
    visit(folder, draw_hardware(seed, load_config(path)), seed=seed, ceiling_db=6)
    assert_right(folder, 26)
    assert path.read_text() == typed
    comments = [
        [line.partition("#")[2] for line in text.splitlines() if "#" in line]
        for text in (typed, (folder / "data/simulated.toml").read_text())
    ]
    assert comments[0] == comments[1]
    (record,) = folder.glob("data/commissioning-*.txt")
    assert all(
        words in record.read_text() for words in ("(simulated)", "its full_scale_db is", "L_W + D", "± systematic")
    )


def test_the_advised_level_makes_weak_tones_certain(folder):
    level_db = advised_level_db(visit(folder, level_db=60))
    visit(folder, None, "--redo", "loudspeaker", level_db=level_db)
    uncertainties_db = [each.uncertainty_db or math.inf for each in records(folder, Excess)]
    assert 1 < max(uncertainties_db[:6]) < 2
    assert 0.2 < max(uncertainties_db[6:]) < 0.8


def test_a_first_shot_whose_audio_breaks_off_is_played_again(folder, monkeypatch):
    advance, breaks = Shot.advance, ["overflow"]

    def break_once(shot, blocks):
        if breaks and blocks and blocks[0].start_s > shot.slot_s:
            blocks = [replace(blocks[0], break_before=breaks.pop())]
        return advance(shot, blocks)

    monkeypatch.setattr(Shot, "advance", break_once)
    visit(folder)
    assert [each.status for each in records(folder, Transmission)] == ["aborted", "sent"]


def test_nothing_sounds_without_the_word_and_the_visit_goes_on_where_it_stopped(folder, played):
    with pytest.raises(StationError, match="give --answer sound=VALUE"):
        visit(folder, {"sound_power_db": 20}, sound=None)
    with pytest.raises(StationError, match="nothing was played"):
        visit(folder, sound="no")
    (folder / "data" / "muted").touch()
    with pytest.raises(StationError, match="is muted"):
        visit(folder)
    assert played == []
    assert (folder / "data" / "calibration-hold").exists()

    events = visit(folder, unmute="yes", calibrator_db=None, level_db=90, ceiling_db=6)
    assert steps_done_now(events) == ["outputs", "loudspeaker", "baselines", "shot", "record"]
    assert_right(folder, 6)
    # The config's drive would have given 108 dB. The sound began far below, and the ceiling was kept.
    levels_dbfs = [level_dbfs for output, level_dbfs in played if output == 1]
    drive_dbfs = commissioned_config(folder).source.drive_dbfs
    assert (levels_dbfs[0] < -100, drive_dbfs) == (True, pytest.approx(-30 - 20 + 90 - 84, abs=3))
    assert max(levels_dbfs) < drive_dbfs + 10 * math.log10(3 / 2) + 6

    assert steps_done_now(visit(folder)) == ["record"]
    assert steps_done_now(visit(folder, None, "--redo", "far")) == ["microphone far", "baselines", "shot", "record"]
    edit(folder / "data" / "simulated.toml", "distance_m = 5\n", "distance_m = 5.02\n")
    assert steps_done_now(visit(folder)) == ["loudspeaker", "shot", "record"]


def test_a_declined_change_leaves_the_file_and_the_station_knows_that_it_is_wrong(folder):
    with pytest.raises(StationError, match="the config is unchanged"):
        visit(folder, {"sensitivities_db": {"near": 12}}, change="no")
    assert (folder / "data" / "simulated.toml").read_text() == SMALL_STATION
    with simulating(commissioned_config(folder), folder / "data", seed=1) as simulation:
        simulation.run(1000)
    assert {each.status for each in records(folder, Excess, channel="near")} == {"microphone_fault"}
    assert "set full_scale_db = 108.0" in records(folder, Alert, alert="calibration")[0].message


def test_compression_and_harmonics_are_those_of_the_loudspeakers_curve(folder):
    """The curve is x + s (2x² − 4x³). With amplitude a, the second harmonic is s a², and two tones lose 9 s a²."""
    path = folder / "station.toml"
    edit(path, "    { frequency_hz = 80, sound_power_db = 98, directivity_db = 2 },\n", "")
    edit(path, "frequency_hz = 630", "frequency_hz = 400")
    edit(path, "ceiling_db = 18", "ceiling_db = 18\nquiet_from = '00:00'\nquiet_until = '00:00'")
    events = visit(folder, {"distortion_pct": 10})
    source = commissioned_config(folder).source
    amplitude = 10 ** ((source.drive_dbfs + 18) / 20)
    headers, rows = next(
        (each["headers"], each["rows"]) for each in events if "L_W + D (dB)" in each.get("headers", ())
    )
    low, high = (dict(zip(headers, row, strict=True)) for row in rows)
    assert (low["harmonics on it (%)"], high["harmonics on it (%)"]) == (0, pytest.approx(10 * amplitude, rel=0.15))
    # The harmonic and the difference tone add up to 3 s a of the amplitude, in a phase that the signal decides.
    expected_db = -20 * math.log10(1 - 0.9 * amplitude**2)
    assert [each.compression_at_db(18) for each in source.tones] == pytest.approx([expected_db] * 2, abs=0.45)
    assert source.tones[0].compression_at_db(18) > 2 * source.tones[0].compression_at_db(12)


def test_the_quiet_ceiling_and_a_refusal_limit_the_steps(folder, played):
    edit(folder / "station.toml", "ceiling_db = 18", "ceiling_db = 18\nquiet_days = ['monday']")
    events = visit(folder, {})
    source = commissioned_config(folder).source
    assert [step for step, _ in source.tones[0].compression_db] == [6]
    assert any("Steps above 6 dB are not measured" in each.get("text", "") for each in events)
    assert max(level for output, level in played if output == 1) < source.drive_dbfs + 10 * math.log10(3 / 2) + 6
    visit(folder, None, "--redo", "loudspeaker", steps="no")
    assert commissioned_config(folder).power.ceiling_db == 0


def test_an_equalised_source_reaches_its_sound_power(folder):
    edit(folder / "station.toml", "drive_dbfs = -30", "drive_dbfs = -30\nequalise_to_db = 96\nmost_boost_db = 12")
    visit(folder, {"sound_power_db": 10, "tones_db": [-4, 0, 5]}, ceiling_db=6)
    assert_right(folder, 6)
    (sent,) = records(folder, Transmission, status="sent")
    assert [each - sent.power_step_db for each in sent.sound_powers_db] == pytest.approx([96] * 3, abs=0.2)


def test_a_laboratorys_figures_can_be_kept_and_follow_the_drive(folder):
    visit(folder, {}, powers="no", level_db=78, ceiling_db=0)
    source = commissioned_config(folder).source
    assert ([each.sound_power_db for each in source.tones], source.powers_at_dbfs) == ([98, 95, 100], -30)
    assert source.drive_dbfs < -33
    assert all(abs(error_db) < 3 * each.uncertainty_db for each, error_db in tones_and_errors_db(folder / "data"))


def test_without_a_monitor_the_drive_rises_by_ear_and_examples_are_refused(folder, played):
    edit(folder / "station.toml", MONITOR, "")
    with pytest.raises(StationError, match="louder than you want"):
        visit(folder, {}, louder="no")
    assert len(played) == 1
    visit(folder)
    assert {round(each.systematic_uncertainty_db, 1) for each in records(folder, Excess)} == {3.1}
    edit(folder / "data" / "simulated.toml", "[source]", "[source]\npowers_are_examples = true")
    with pytest.raises(StationError, match="only a calibrated monitor"):
        visit(folder, None, "--redo", "loudspeaker")


@pytest.mark.parametrize(
    ("hardware", "answers", "message"),
    [
        ({"sensitivities_db": {"near": 20}, "calibrator_db": 114}, {"calibrator_db": 114}, "overloads input 1"),
        ({"monitor_higher_m": -1.999}, {}, "give --answer cable=VALUE"),
        ({"sound_power_db": -60, "tones_db": [-60] * 3}, {}, "does not hear|no output reaches"),
        ({}, {"calibrator_db": None}, "give --answer calibrator_db=VALUE"),
        ({}, {"suond": "yes"}, "sound"),
    ],
)
def test_what_is_wrong_on_site_ends_the_visit_with_its_cause(folder, hardware, answers, message):
    with pytest.raises(StationError, match=message):
        visit(folder, hardware, **answers)


def test_an_instrument_on_another_port_is_found(folder):
    with simulated_bench(load_config(folder / "station.toml"), folder / "data", 1, Deviations()):
        pass
    edit(folder / "station.toml", "mast-port", "your-port")
    with pytest.raises(StationError, match="did not help"):
        visit(folder, port="nowhere")
    with pytest.raises(StationError, match="nothing was played"):
        visit(folder, sound="no", **{"port.mast": "2"})
    assert commissioned_config(folder).weather.instruments[1].port == "mast-port"


def test_the_templates_sound_powers_give_no_shot_and_check_says_so(folder):
    (path := folder / "station.toml").unlink()
    output_of("init", path)
    assert "only examples" in output_of("check", path, "--no-probe")
    edit(path, "= 48000", "= 6000")
    config = load_config(path)
    with simulated_bench(config, folder / "data", 1, None) as (bench, store), bench.running(config, store) as step:
        bench.clock.sleep(895)
        for _ in range(12):
            station = step()
        assert [each.reason for each in stored(store, Transmission)] == [EXAMPLE_POWERS]
        assert station.alerts.is_raised("source_power")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
    ],
)
def test_a_config_keeps_its_encoding_its_rights_and_its_secrets_unseen(tmp_path, saved):
    text = f'{SMALL_STATION}\n# Sodankylä\n[[mqtt]]\nhost = "a"\nusername = "b"\npassword = "s3cret"\nport = 1883\n'
    (path := tmp_path / "real.toml").write_bytes(saved(text))
    path.chmod(0o640)
    (link := tmp_path / "station.toml").symlink_to(path)
    file = ConfigFile(link, tmp_path)
    change = file.prepare({("mqtt", 0, "port"): 1884})
    file.write(change)
    assert change.lines == ["  [[mqtt]]", "- port = 1883", "+ port = 1884"]
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (saved(text.replace("1883", "1884")), 0o640)
    assert (link.is_symlink(), (tmp_path / BACKUP_FILE).read_bytes()) == (True, saved(text))
    with pytest.raises(StationError, match="edited meanwhile"):
        file.write(change)
    with pytest.raises(StationError, match="with this change"):
        file.prepare({("source", "drive_dbfs"): 0})


@pytest.mark.parametrize(
    "source",
    [
        "source = { output = 1, drive_dbfs = -30, tones = [{ frequency_hz = 200, sound_power_db = 95 }] }\n",
        "source.output = 1\nsource.drive_dbfs = -30\nsource.tones = [{ frequency_hz = 200, sound_power_db = 95 }]\n",
        "[source]\noutput = 1\ndrive_dbfs = -30\n[[source.tones]]\nfrequency_hz = 200  # low\nsound_power_db = 95\n",
    ],
)
def test_every_way_to_write_a_table_can_be_changed_twice(tmp_path, source):
    before, after = SMALL_STATION.split("[source]")
    (path := tmp_path / "station.toml").write_text(source + before + after[after.index("[power]") :])
    file = ConfigFile(path, tmp_path)
    for delay_s in (0.004, 0.005):
        points = [[100.0 * each, 0.5, 0] for each in range(1, 7)]
        reflection = {"placement_m": [5, 2, 2], "temperature_c": 10, "delay_s": delay_s, "points": points}
        edits = {("source", "reflection"): reflection, ("source", "powers_at_dbfs"): -1000 * delay_s - 26}
        file.write(file.prepare(edits | {("source", "tones", 0, "compression_db"): [[6, delay_s]]}))
    changed = load_config(path)
    assert (changed.monitor_reflection.delay_s, changed.source.powers_at_dbfs) == (0.005, -31)
    assert changed.source.tones[0].compression_db == [[6, 0.005]]


def test_cables_that_were_exchanged_since_the_last_visit_bring_back_both_microphones(folder):
    edit(folder / "station.toml", "ceiling_db = 18", "ceiling_db = 0")
    visit(folder, {})
    with simulated_bench(commissioned_config(folder), folder / "data", 1, None) as (bench, _):
        bench.clock.sleep(86400)
    events = visit(folder, {"inputs": {"near": 4, "far": 1}}, "--redo", "far")
    assert "microphone near" in steps_done_now(events)
    assert [(each.input, round(each.full_scale_db)) for each in commissioned_config(folder).receivers] == [
        (4, 120),
        (1, 126),
    ]
