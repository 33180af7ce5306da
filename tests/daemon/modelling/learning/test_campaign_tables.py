from zoneinfo import ZoneInfo

import numpy as np
import pytest

from daemon.errors import StationError
from daemon.modelling.learning.campaign import Reading, read_campaign
from daemon.storage.store.columns import Span

NOON_S = 1_781_352_000  # 2026-06-13 12:00 UTC
CLEAN = """time,frequency_hz,excess_db,status,temperature_c
2026-06-13T12:00Z,1250,21.5,measured,-3.5
2026-06-13T13:00Z,1250,40.25,below_noise,
"""
WIDE = "Date;Time;1,25 kHz;Temperature (°C)\r\n13.6.2026;12:00;21,5;-3,5\r\n13.6.2026;13:00;>40,25;NaN\r\n"


def read(folder, text, **options):
    file = folder / "campaign.csv"
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_campaign(file, Reading(**options), Span())


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig").replace(b"\n", b"\r"),
        f"Campaign of 2026,,,,\n\n{CLEAN},,,,\n",
        CLEAN.replace(",", "\t").replace("-3.5", "−3.5"),
        CLEAN.replace("1250", '"1,250"').replace("below_noise,", "Below noise,-9999"),
        CLEAN.replace("2026-06-13T12:00Z", "6/13/2026 12:00 PM").replace("2026-06-13T13:00Z", "6/13/2026 1:00 PM"),
        CLEAN.replace("2026-06-13T12:00Z", "46186.5").replace("2026-06-13T13:00Z", "1781355600"),
        CLEAN.replace("temperature_c\n", "temperature\n,Hz,dB,,°C\n"),
        CLEAN + CLEAN,
        CLEAN.replace("below_noise,", "below_noise\0,#DIV/0!") + "Average,,30.9,,\n",
        CLEAN.replace(",", ";").replace("-3.5", "-3,500").replace("noise;", "noise;\n2026-06-13T14:00Z;1250;;;1,5"),
        CLEAN + "2026-06-13T14:00Z,1250,3,disturbed,0\n",
        WIDE.encode("cp1252"),
        "sep=;\n" + WIDE,
    ],
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(tmp_path, text):
    (key, shots), *others = read(tmp_path, text).tones.items()
    assert (key, others) == (("campaign", 1250), [])
    assert shots.time_s.tolist() == [NOON_S, NOON_S + 3600]
    assert (shots.excess_db.tolist(), shots.below_noise.tolist()) == ([21.5, 40.25], [False, True])
    np.testing.assert_array_equal(shots.inputs["temperature_c"], [-3.5, np.nan])


def test_options_tell_what_the_table_does_not(tmp_path):
    text = "Aika,Vaimennus,Wind speed (m/s),Wind direction,Stability\n01/02/2026 14:00,12,4,337,a/b\n"
    options = {"zone": ZoneInfo("Europe/Helsinki"), "day_first": True, "bearing_deg": 157, "channel": "top"}
    shots = read(tmp_path, text, columns={"time": "Aika", "500": "Vaimennus"}, **options).tones["top", 500]
    assert shots.time_s.tolist() == [1_769_947_200]  # 2026-02-01 12:00 UTC
    assert (shots.inputs["wind_along_path_m_s"][0], shots.inputs["stability_index"][0]) == pytest.approx((4, 1.5))


def test_a_wind_is_taken_to_ten_metres(tmp_path):
    shots = read(tmp_path, "time,500,wind_speed\n2026-06-13 12:00,12,2\n", wind_height_m=2).tones["campaign", 500]
    assert shots.inputs["wind_speed_m_s"][0] == pytest.approx(2 * np.log(101) / np.log(21))


def test_a_guessed_code_page_is_named_where_it_matters(tmp_path):
    found = read(tmp_path, "time,mic,500\n2026-06-13 12:00,Mäki,>12\n".encode("cp1252"))
    assert (list(found.tones), len(found.notes)) == ([("Mäki", 500)], 1)
    assert "Windows-1252" in found.notes[0]


@pytest.mark.parametrize("headings", ["Wind speed (km/h)", "Wind speed\n,dB,km/h"])
def test_a_column_in_another_unit_is_named_and_not_used(tmp_path, headings):
    found = read(tmp_path, f"time,500 Hz,{headings}\n2026-06-13 12:00,12,36\n")
    assert found.tones["campaign", 500].inputs == {}
    assert "not used: Wind speed" in found.notes[0]
    assert "no shot is marked as below the noise" in found.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("21.5", "2l.5"), "line 2, excess_db: expected a number, not '2l.5'"),
        (CLEAN.replace("-3.5", "269.6"), "line 2, temperature_c: expected temperature_c from -90 to 70"),
        (CLEAN.replace("21.5", "21,5"), "line 2: it has 6 cells for 5 headings"),
        (CLEAN.replace("2026-06-13T", "01/02/2026 ").replace("Z", ""), "--day-first or --month-first"),
        (CLEAN.replace("T13", "T12"), "lines 2 and 3 give two values for one time"),
        (CLEAN.replace("measured", "maybe"), "line 2, status: expected measured, below_noise"),
        (CLEAN.replace("temperature_c", "wind_direction").replace("-3.5", "90"), "--bearing"),
        (CLEAN.replace("excess_db", "loss"), "Name other headings with --column"),
        (CLEAN.splitlines()[0], "has headings, but no shots"),
        (b"PK\x03\x04...", "save the table as CSV"),
        ("", "no line has the headings"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(StationError) as error:
        read(tmp_path, text)
    assert message in str(error.value)
