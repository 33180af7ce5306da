import json
import tomllib

import numpy as np
import pytest
import soundfile
from scipy import signal

from daemon.cli.app import app
from daemon.config.ground import GroundConfig
from daemon.errors import StationError
from tests.support.ground import RATE_HZ, exact_difference_db, recording
from tests.support.scenarios import output_of

GRASS_DB = {band_hz: round(value_db, 2) for band_hz, value_db in exact_difference_db(250).items()}
NORDTEST = ("--geometry", "nordtest")
TOLD = (*NORDTEST, "--upper-channel", 1, "--sensitivity-db", 0)


def result(*arguments):
    return json.loads(output_of("ground", *arguments, "--json"))


def long(heading="frequency_hz,difference_db", row="{hz},{db}", values_db=GRASS_DB):
    rows = (row.format(hz=hz, khz=hz / 1000, db=db, upper=70 + db) for hz, db in values_db.items())
    return "\n".join([heading, *rows])


def wide(heading, *spots, delimiter=","):
    headings = [heading.format(hz=hz, khz=hz / 1000) for hz in GRASS_DB]
    return "\n".join(delimiter.join(map(str, row)) for row in (headings, *(spot.values() for spot in spots)))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="spot"):
        if isinstance(content, str):
            (file := tmp_path / f"{name}.csv").write_text(content)
        else:
            soundfile.write(file := tmp_path / f"{name}.wav", content, RATE_HZ, "FLOAT")
        return file

    return save


def test_a_row_of_the_reference_table_brings_its_own_geometry(reference_data, saved):
    lines = (reference_data / "ground" / "level_difference_computed.csv").read_text().splitlines()
    file = saved(f"{lines[0]}\n{lines[7]}")
    assert result(file)["class_kpa_s_m2"] == 160
    with pytest.raises(StationError, match="line 2 has another geometry"):
        result(file, "--geometry", "ansi-b")
    with pytest.raises(StationError, match="line 14 has another geometry"):
        result(saved("\n".join(lines)))


@pytest.mark.parametrize(
    "text",
    [
        long(),
        "Meadow, level difference\r\n\r\n"
        + long("Frequency (Hz);Level difference [dB]", "{hz};{db}").replace(".", ","),
        long("f / kHz\tΔL\tstd of difference", "{khz}\t{db}\t0.3"),
        long("Band,Lower (dB),Upper (dB)", "{hz} Hz,70,{upper}"),
        long("Hz,Spot 1,Spot 2,Mean", "{hz},{db},{db},0"),
        long("spot,hz,difference_db", "a,{hz},{db}\nb,{hz},{db}"),
        long(values_db={100: 9, **GRASS_DB, 5000: 9}),
        wide("{hz}", GRASS_DB),
        wide("db_{hz}hz", GRASS_DB, GRASS_DB),
        wide("{khz} kHz", GRASS_DB, delimiter=";").replace(".", ","),
        wide("{hz:,} Hz", GRASS_DB, delimiter="\t"),
    ],
)
def test_a_table_is_read_in_the_forms_that_people_save(saved, text):
    assert result(saved(text), *NORDTEST)["measured_db"] == pytest.approx([*GRASS_DB.values()])


def test_the_text_shows_the_fit_and_a_line_that_a_config_accepts(saved, tmp_path):
    lengths = ("--source-m", 0.4, "--upper-m", 0.6, "--lower-m", 0.15, "--range-m", 2)
    file = saved(long(values_db=exact_difference_db(100, (0.4, 0.6, 0.15, 2), -20)))
    text = output_of("ground", file, *lengths, "--temperature-c", -20, "--draw", tmp_path / "fit.html")
    (line,) = (each for each in text.splitlines() if " = " in each)
    assert GroundConfig(from_m=0, **tomllib.loads(line)).surface.flow_resistivity_kpa_s_m2 == 100
    assert all(words in text for words in ("class 100", "measured", "below 400 Hz", "hard ground", "Delany–Bazley"))
    assert "class 100" in (tmp_path / "fit.html").read_text()


def test_spots_are_averaged_and_each_is_fitted(saved):
    soft_db, firm_db = exact_difference_db(100), exact_difference_db(630)
    row = result(saved(wide("{hz}", soft_db, firm_db, soft_db | {500: ""})), *NORDTEST)
    assert row["measured_db"][4:6] == pytest.approx(
        [(soft_db[500] + firm_db[500]) / 2, (2 * soft_db[630] + firm_db[630]) / 3], abs=0.001
    )
    assert [spot["flow_resistivity_kpa_s_m2"] for spot in row["spots"]] == [100, 630, 100]
    assert "differ by several classes" in str(row["limits"])


@pytest.mark.parametrize(
    ("spots", "status", "words"),
    [
        ([{hz: db + 4 for hz, db in GRASS_DB.items()}], "poor_fit", "dB rms, and the limit is 1.5"),
        ([*[GRASS_DB] * 11, {hz: -db for hz, db in GRASS_DB.items()}], "swapped", "swapped in .*line 13"),
        ([dict.fromkeys(GRASS_DB, 0)], "undetermined", "do not tell grounds apart"),
    ],
)
def test_a_bad_fit_is_shown_but_gives_no_class_and_an_error(saved, capsys, spots, status, words):
    with pytest.raises(StationError, match=words):
        app(["ground", str(saved(wide("{hz}", *spots))), *NORDTEST, "--json"], standalone_mode=False)
    row = json.loads(capsys.readouterr().out)
    assert (row["status"], len(row["error_db"])) == (status, 12)
    assert row["class_kpa_s_m2"] is row["flow_resistivity_kpa_s_m2"] is row["config_line"] is None


@pytest.mark.parametrize("true", [25, 250, 2000])
def test_a_recording_gives_back_its_ground(saved, true):
    file = saved(recording(true)[:, ::-1] * [1, 2])
    row = result(file, *NORDTEST, "--upper-channel", 2, "--sensitivity-db", 6.02)
    assert row["class_kpa_s_m2"] == true
    assert row["measured_db"] == pytest.approx([*exact_difference_db(true).values()], abs=0.8)
    assert "no band was checked" in row["limits"][-1]


def test_swapping_measures_a_sensitivity_that_changes_with_frequency(saved):
    def through_channels(samples):
        return np.column_stack([signal.lfilter([1, -0.8], 1, samples[:, 0]), samples[:, 1]])

    files = [saved(through_channels(recording(100, seed=seed)), f"spot{seed}") for seed in (1, 2)]
    swapped = saved(through_channels(recording(100)[:, ::-1]), "swapped")
    row = result(*files, *NORDTEST, "--upper-channel", 1, "--swapped", swapped)
    gains = signal.freqz([1, -0.8], worN=[*GRASS_DB], fs=RATE_HZ)[1]
    assert row["sensitivity_db"] == pytest.approx(20 * np.log10(abs(gains)), abs=0.5)
    assert row["class_kpa_s_m2"] == 100


def test_a_band_near_the_background_is_left_out(saved):
    noise = recording(250)
    samples = np.vstack([0 * noise, noise, np.ones((RATE_HZ, 2))])
    samples[:, 1] += 0.004 * np.sin(2 * np.pi * 200 * np.arange(len(samples)) / RATE_HZ)
    row = result(saved(samples), *TOLD, "--background", "0:2", "--signal", "2:4")
    assert [value_db is None for value_db in row["measured_db"]] == [True] + [False] * 11
    assert row["class_kpa_s_m2"] == 250


def spoilt(value):
    samples = recording(250)
    samples[RATE_HZ, 1] = value
    return samples


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (spoilt(1), TOLD, "channel 2 is clipped at 1 s"),
        (spoilt(np.nan), TOLD, "channel 2 has samples that are not numbers"),
        (recording(250) * [1, 0], TOLD, "channel 2 is silent"),
        (recording(250)[:, 0], TOLD, "expected two channels"),
        (recording(250)[:999], TOLD, "at least 1 s"),
        (recording(250)[:, ::-1], TOLD, "seem to be swapped"),
        (recording(250), (*NORDTEST, "--sensitivity-db", 0), "expected --upper-channel"),
        (recording(250), (*NORDTEST, "--upper-channel", 1), "either --swapped"),
        (recording(250), (*TOLD, "--background", "0:1"), "only 0 third octaves .* near the background"),
        (recording(250), (*TOLD, "--background", "1:5"), "only 2.0 s long"),
        (recording(250), (*TOLD, "--background", "0:1", "--signal", "0.5:2"), "overlap"),
        (long(), (), "expected --geometry"),
        (long(), ("--geometry", "nordtst"), "did you mean nordtest"),
        (long(), ("--source-m", 0.5), "all four lengths"),
        (long(), ("--source-m", 50, "--upper-m", 50, "--lower-m", 20, "--range-m", 175), "2 metres for source_m"),
        (long(), (*NORDTEST, "--temperature-c", 288), "−40 to 60"),
        (long(), TOLD, "for recordings"),
        (long() + "\n500,1", NORDTEST, "line 14: 500 Hz is given twice"),
        (long() + "\n550,1", NORDTEST, "550 Hz is not the centre"),
        (long(row="{hz},{upper}"), NORDTEST, "too large for a difference"),
        (long(row="{hz},about {db}"), NORDTEST, "line 2: expected a number"),
        (long(values_db={250: -2, 500: -9, 1000: 9, 2000: -2}), NORDTEST, "only 3 third octaves"),
        (long(heading=""), NORDTEST, "needs the headings"),
    ],
)
def test_bad_input_is_refused_with_its_cause(saved, content, options, words):
    with pytest.raises(StationError, match=words):
        result(saved(content), *options)
