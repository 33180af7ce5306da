"""Captures and tables, as loggers and people save them."""

import gzip
import re

import pytest

from acquisition.errors import AcquisitionError
from acquisition.instruments.log_file import LogFile
from acquisition.instruments.sample import Setup
from acquisition.upper_air.formats import read_ascents

CLEAN = """time,u,v,w,ts
2026-02-13 14:00:00.5,1.25,-2.5,0.125,20.5
2026-02-13 14:00:01.0,1.5,-2.25,-0.25,20.75
"""


def read(path, model="csv", **setup):
    with LogFile(path, model, Setup(**setup)) as log:
        results = list(log.samples(lambda _: None))
    return [each for each in results if each], results.count(None)


def saved(tmp_path, data):
    (tmp_path / "file").write_bytes(data if isinstance(data, bytes) else data.encode())
    return tmp_path / "file"


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n,,,,\r\n"),
        CLEAN.rstrip(),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', CLEAN),
        f"Mast 3, February 2026\nExported by: 7\n\n{CLEAN}",
        CLEAN.replace("u,v,w,ts", "U [m/s],V [m/s],W [m/s],Ts [°C]").encode("cp1252"),
        CLEAN.replace(",-", ",−"),
        re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
        CLEAN.replace("ts\n", "ts\n-,-,-,-,-\n"),
        CLEAN.replace("20.5", "293.65").replace("20.75", "293.9"),
        *(
            CLEAN.replace("2026-02-13", date)
            for date in ("13.02.2026", "13/2/26", "2/13/2026", "2026/02/13", "13-Feb-2026")
        ),
        CLEAN.replace("time", "date,time").replace("13 14", "13,14"),
        re.sub(r" 14(:\S+?),", r" 2\1 PM,", CLEAN),
        re.sub(r" 14(:\S+?),", r"T16\1+02:00,", CLEAN),
    ],
)
@pytest.mark.parametrize("columns", [(), ("u", "v", "w", "ts")])
def test_a_table_as_people_save_it_gives_the_clean_files_samples(tmp_path, data, columns):
    samples, rejected = read(saved(tmp_path, data), columns=columns)
    assert rejected == 0
    assert [(*sample[1:5], sample.logged_at_s - 1_770_991_200) for sample in samples] == [
        pytest.approx((1.25, -2.5, 0.125, 20.5, 0.5)),
        pytest.approx((1.5, -2.25, -0.25, 20.75, 1.0)),
    ]


@pytest.mark.parametrize("heading", ["Ux,Uy", "n, Ux, Uy", "U_X,U_Y"])
def test_a_csats_headings_bring_its_axes(tmp_path, heading):
    row = "3,4" if heading.count(",") == 1 else "1, 3, 4"
    assert read(saved(tmp_path, f"{heading}\n{row}\n"))[0][0][:3] == (5, 4, -3)


def test_an_ambiguous_date_is_never_guessed(tmp_path):
    path = saved(tmp_path, CLEAN.replace("2026-02-13", "01/02/2026"))
    with pytest.raises(AcquisitionError, match="01/02/2026 can be read in two ways"):
        read(path)
    first, second = (read(path, day_first=day_first)[0][0].logged_at_s for day_first in (True, False))
    assert first - second == 30 * 86400


@pytest.mark.parametrize("table", ["u,v,w,Ta,T\n1,2,0.5,10.5,12.5\n", "u,v,w,T,Ta\n1,2,0.5,12.5,10.5\n"])
def test_beside_u_v_and_w_t_is_the_sonic_temperature_wherever_the_air_temperature_stands(tmp_path, table):
    (sample,), _ = read(saved(tmp_path, table))
    assert (sample.sonic_temperature_c, sample.temperature_c) == (12.5, 10.5)


def test_columns_can_be_chosen_by_heading_and_a_table_can_be_in_an_instruments_axes(tmp_path):
    path = saved(tmp_path, "n,A,B\n1,3,4\n")
    assert read(path, columns=("u=b", "v=A"))[0][0][:3] == (5, 4, 3)
    assert read(path, "gill-r3", columns=("-", "u", "v"))[0][0][:3] == (5, -4, 3)


@pytest.mark.parametrize(
    ("data", "setup", "words"),
    [
        ("1,2,3\n", {}, "list the columns"),
        ("a,b\n1,2\n", {"columns": ("speed=c",)}, "no column is headed c; there are: a, b"),
        ("1,2\n", {"columns": ("u", "v", "w")}, "only 2 columns"),
        ("", {}, "it has no rows"),
        (b"PK\x03\x04 not an archive", {}, "cannot read"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(tmp_path, data, setup, words):
    with pytest.raises(AcquisitionError, match=words):
        read(saved(tmp_path, data), **setup)


def test_a_table_that_follows_on_brings_its_own_columns(tmp_path):
    samples, rejected = read(saved(tmp_path, "u,v\n3,4\n# 9,9\nv,u\n4,3\n"))
    assert ([sample[:3] for sample in samples], rejected) == ([(5, 3, 4)] * 2, 0)


def test_one_odd_time_stamp_spoils_no_other_row(tmp_path):
    stamps = ["14:00:00", "14:00:01.0128", "14:00:0x", "14:00:03"]
    rows = "".join(f'"2026-02-13 {stamp}",5,270\n' for stamp in stamps)
    samples, rejected = read(saved(tmp_path, f"time,speed,direction\n{rows}"))
    assert [sample.logged_at_s - 1_770_991_200 for sample in samples] == pytest.approx([0, 1.0128, 3], abs=1e-5)
    assert rejected == 1


def test_a_row_cut_short_is_counted_not_misread(tmp_path):
    samples, rejected = read(saved(tmp_path, "speed,direction,battery\n5,270,12.1\n5,27"))
    assert (len(samples), rejected) == (1, 1)


@pytest.mark.parametrize(
    "prefix", ["2026-02-13T14:00:00.5Z ", "13.02.2026;14:00:00.5;UTC;7;", "[2026-02-13 14:00:00.500] "]
)
@pytest.mark.parametrize(
    ("model", "line"),
    [
        ("gill-windsonic", "\x02Q,229,002.74,M,00,\x0316"),
        ("gill-windsonic", "Q,229,002.74,M,00,16"),
        ("metek-usa1", "M:x =    -5 y =    10 z =    -5 t =  2215"),
        ("young-81000", "  5.77  90.0  30.0 343.21  20.05"),
        ("csat3b", "-2.38277,-3.80741,-0.20183,30.64633,0,14,e9d0"),
        ("vaisala-wxt", "0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H@Fn"),
        ("nmea", "$WIMWV,323.2,R,2.5,N,A*24"),
    ],
)
def test_a_loggers_prefix_gives_the_time_and_changes_nothing_else(tmp_path, prefix, model, line):
    (plain,), _ = read(saved(tmp_path, line), model)
    assert read(saved(tmp_path, prefix + line), model) == ([plain._replace(logged_at_s=1_770_991_200.5)], 0)


# Counted from the captures' own descriptions, or with grep.
@pytest.mark.parametrize(
    ("model", "file", "good", "bad"),
    [
        ("csat3", "csat3_centnet.bin", 200, 0),
        ("csat3b", "csat3b_m2hats_a.raw", 2999, 0),
        ("gill-windsonic", "gill_windsonic_polar_knots.raw", 56, 10),
        ("gill-windsonic", "gill_windobserver_nbp1406.log", 3333, 1667),
        ("vaisala-wxt", "wxt530_0R0_valid.log", 3000, 0),
        ("vaisala-wxt", "wxt530_0R0_invalid.log", 0, 300),
        ("vaisala-wxt", "wxt536_auto.raw", 10, 1),
        ("vaisala-wxt", "wxt_crc_hamburg.log", 6, 1),
        ("nmea", "nmea_mwv_xdr_merrimac.log", 141, 141),
        ("toa5", "toa5_csat3_20hz_1245.dat", 18000, 0),
        ("toa5", "toa5_metmast_nan.dat", 1000, 0),
        ("csv", "gill_windmaster_20hz_2017-05-22T0200.ghg", 36000, 0),
    ],
)
def test_real_captures_are_read_with_their_bad_lines_counted(reference_data, model, file, good, bad):
    samples, rejected = read(reference_data / "instruments" / file, model)
    assert (len(samples), rejected) == (good, bad)


def test_a_capture_whose_checksums_were_cut_off_gives_its_whole_frames(reference_data):
    path = reference_data / "instruments" / "gill_windsonic_uv_cvao.log"
    whole = re.findall(rb"\x02Q,[+-]\d{3}\.\d\d,[+-]\d{3}\.\d\d,M,00,\x03(?:\w\w)?$", path.read_bytes(), re.MULTILINE)
    samples, rejected = read(path, "gill-windsonic")
    assert (len(samples), rejected > 0) == (len(whole), True)


def test_a_ships_wind_is_counted_once_and_a_banner_is_no_reading(reference_data):
    path = reference_data / "instruments" / "nmea_mda_xdr_mwv_stupan.log"
    winds = [sample for sample in read(path, "nmea")[0] if sample.wind_speed_m_s is not None]
    assert len(winds) - len(re.findall(r"MWV,[\d.]+,R", path.read_text())) in (0, 1)  # One MDA may come first.
    with pytest.raises(AcquisitionError, match="7 rejected"):
        read(reference_data / "instruments" / "gill_windsonic_banner.txt", "gill-windsonic")


def test_a_ghg_file_is_in_gills_axes_with_w_corrected_and_in_utc(reference_data):
    first = read(reference_data / "instruments" / "gill_windmaster_20hz_2017-05-22T0200.ghg")[0][0]
    assert (*first[1:4], first.logged_at_s) == pytest.approx(
        (1.25611, -0.539935, 1.166 * 0.157559, 1495422000), rel=1e-9
    )


@pytest.mark.parametrize(
    ("file", "count", "first_level"),
    [
        ("sodar_scintec_mfas_20230404.mnd", 96, (30, 3.67, 129.9, None)),
        ("sodar_metek_rass_0614.sdr", 144, (40, 2.1, 241, 21.98)),
        ("sounding_wyoming_oun_new.csv", 1, (0, 9.3, 160, 22.2)),
    ],
)
def test_upper_air_files_are_read_whole_and_while_being_written(reference_data, tmp_path, file, count, first_level):
    path = reference_data / "instruments" / file
    ascents = read_ascents(path)
    assert (len(ascents), ascents[0].levels[0]) == (count, first_level)
    assert max(level.wind_speed_m_s or 0 for ascent in ascents for level in ascent.levels) < 60  # not 99.99
    assert read_ascents(saved(tmp_path, path.read_text("latin-1").encode("utf-16"))) == ascents
    if count > 1:
        partial = read_ascents(saved(tmp_path, path.read_bytes()[:50_000]))
        assert partial[:-1] == ascents[: len(partial) - 1]


def test_both_forms_of_a_wyoming_sounding_agree(reference_data):
    (old,), (new,) = (
        read_ascents(reference_data / "instruments" / f"sounding_wyoming_oun_{form}")
        for form in ("old.html", "new.csv")
    )
    assert old.time_s - new.time_s == 58 * 60
    for one, other in zip(old.levels[:15], new.levels[:15], strict=True):
        assert one == pytest.approx(other, abs=1)
