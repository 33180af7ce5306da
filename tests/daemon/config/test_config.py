import pytest

from daemon.config.loading import load_config
from daemon.errors import StationError
from tests.support.stations import SMALL_STATION

INFLUX = '[influxdb]\nurl = "http://127.0.0.1:1"\nbucket = "b"\n'


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "station.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sample_rate_hz", "samplerate_hz", "audio.samplerate_hz: unknown key; did you mean sample_rate_hz?"),
        ("distance_m = 150", "distance = 150", "microphones[1].distance: unknown key; did you mean distance_m?"),
        ("[shot]", "[shots]", "shots: unknown key; did you mean shot?"),
        ("[shot]", "[shot]\nceiling_db = 3", "shot.ceiling_db: unknown key; it belongs in [power]"),
        ("ceiling_db = 18", "", "power.ceiling_db: missing. No step above"),
        ("[power]\nceiling_db = 18", "", "source: it needs a [path], a [power]"),
        ("azimuth_deg = 40", "", "weather.instruments[1].azimuth_deg: missing. Where its north mark points"),
        ("bearing_deg = 157", "", "path.bearing_deg: missing"),
        ("input = 4", 'input = "4"', "microphones[2].input: expected a whole number, not '4'"),
        ("input = 4", "input = 0", "microphones[2].input: expected greater than or equal to 1, not 0"),
        ("input = 4", "input = 1", "microphones.input: 1 is used 2 times"),
        ("full_scale_db = 126", "full_scale_db = nan", "microphones[2].full_scale_db: expected"),
        ('name = "far"', 'name = "a\\\\b"', "microphones[2].name: expected printable text without a backslash"),
        ("distance_m = 5\n", "", "microphones[3]: the monitor microphone needs distance_m"),
        ("Helsinki", "Helsinky", "did you mean Europe/Helsinki?"),
        ("gill-windsonic", "gill-windsonik", "did you mean gill-windsonic?"),
        ("from_m = 0", "from_m = 10", "path: expected the from_m of the ground stretches to begin at 0"),
        ("drive_dbfs = -30", "drive_dbfs = -20", "source.drive_dbfs: expected at most -27."),
        ("frequency_hz = 630", "frequency_hz = 2900", "source.tones: expected at most 2400 Hz"),
        ("frequency_hz = 630", "frequency_hz = 205", "source.tones: expected rising tones"),
        ("output = 2", "output = 1", "charge_injection.output: expected another output"),
        ("interval_s = 300", "interval_s = 30", "shot.interval_s: expected at least 35"),
        ("interval_s = 300", "interval_s = 301", "shot.interval_s: expected a number that divides a day"),
        ("[power]", '[power]\nquiet_from = "25:00"', "power.quiet_from: expected a time of day"),
        ("[power]", "[power]\nquiet_from = 18", "power.quiet_from: expected a time of day"),
        ("[power]", '[power]\nquiet_days = ["sundy"]', "power.quiet_days[1]: expected 'monday'"),
        ("[power]", "[power]\nsteps_db = [0, 6]", "power: expected 1 rising wind_thresholds_m_s"),
        ("[power]", f"{INFLUX}database = 'd'\n[power]", "influxdb[1]: expected either database"),
        ("[power]", f"{INFLUX}token = {{ enw = 'X' }}\n[power]", "token.enw: unknown key; did you mean env?"),
        ("input = 4", "input = 4\neast_m = 1\nnorth_m = 0", "three or more that are not on one line"),
        ("input = 4", "input = 4\neast_m = 1", "microphones[2]: expected east_m and north_m together"),
        ("input = 4", "input = 4\ncorrection = [[0, 1]]", "microphones[2].correction: expected each frequency"),
        ("[power]", "[levels]\ninterval_s = 7\n[power]", "levels: expected an interval_s that divides a minute"),
        ('port = "sonic-port"', "", "weather.instruments[1]: expected either a port or a file"),
        ('port = "sonic-port"', 'file = "x.dat"', "file, axes and columns are for the models toa5 and csv"),
        ("azimuth_deg = 40", 'azimuth_deg = 40\ncolumns = ["u", "q"]', "columns: expected each column once"),
        ("longitude_deg = 26.63", "", "station: expected latitude_deg and longitude_deg together"),
        ("[power]", "[power", "is not valid TOML"),
    ],
)
def test_a_mistake_gets_its_key_and_what_was_expected(tmp_path, old, new, message):
    assert old in SMALL_STATION
    with pytest.raises(StationError) as error:
        load(tmp_path, SMALL_STATION.replace(old, new))
    assert message in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_as_editors_save_it_reads_the_same(tmp_path, encoding, line_end):
    text = SMALL_STATION.replace('"small"', '"Sodankylä"')
    assert load(tmp_path, text.replace("\n", line_end), encoding) == load(tmp_path, text)


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(StationError, match="line 3: this is not UTF-8"):
        load(tmp_path, SMALL_STATION.replace('"small"', '"Sodankylä"'), "cp1252")


def test_a_huge_file_is_refused(tmp_path):
    with pytest.raises(StationError, match="over 1 MB"):
        load(tmp_path, "#" * 2_000_000)


def test_paths_count_from_the_config_file(tmp_path):
    assert load(tmp_path, SMALL_STATION).station.data_dir == tmp_path / "data"


@pytest.mark.parametrize("token", ['"hush"', '{ env = "TEST_SECRET" }', '{ file = "token" }'])
def test_a_secret_may_be_text_a_variable_or_a_file_and_never_shows(tmp_path, monkeypatch, token):
    monkeypatch.setenv("TEST_SECRET", "hush")
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfhush\r\n")
    config = load(tmp_path, f"{SMALL_STATION}{INFLUX}token = {token}")
    assert config.influxdb[0].token.reveal("token") == "hush"
    assert "hush" not in repr(config)


@pytest.mark.parametrize(
    ("token", "words"), [('{ env = "TEST_UNSET" }', "TEST_UNSET is not set"), ('{ file = "no" }', "No such file")]
)
def test_a_missing_secret_is_named(tmp_path, token, words):
    with pytest.raises(StationError, match=f"influxdb.token: .*{words}"):
        load(tmp_path, f"{SMALL_STATION}{INFLUX}token = {token}").influxdb[0].token.reveal("influxdb.token")


@pytest.mark.parametrize(
    "section", [f"{INFLUX}token = 987654", f"{INFLUX}tokn = '987654'", INFLUX.replace("//", "//me:987654@")]
)
def test_a_mistake_does_not_echo_a_secret(tmp_path, section):
    with pytest.raises(StationError) as error:
        load(tmp_path, SMALL_STATION + section)
    assert "987654" not in str(error.value)


@pytest.mark.parametrize("value", ['"mailtos://me:987654@example.org"', '["tgram://987654/1"]'])
def test_a_url_in_the_place_of_a_table_is_not_echoed(tmp_path, value):
    with pytest.raises(StationError, match=r"notify.*expected a") as error:
        load(tmp_path, f"notify = {value}\n{SMALL_STATION}")
    assert "987654" not in str(error.value)
