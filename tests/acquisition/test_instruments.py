import math
import struct
import tracemalloc
from functools import reduce
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.instruments.campbell import signature
from acquisition.instruments.decoder import Decoder
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.sample import Setup
from acquisition.ports.framer import MAX_LINE_BYTES
from acquisition.ports.port import Chunk
from acquisition.simulated.twins import TWINS, Moment

CHECKSUMMED = ["gill-windmaster", "gill-r3", "gill-windsonic", "csat3b", "vaisala-wxt", "nmea"]

# From the makers' manuals and from real captures, each with the checksum printed there.
PUBLISHED = {
    "gill-windmaster": b"\x02Q,+000.04,-000.04,+000.06,M,+347.06,+025.88,00,\x0328\r\n",
    "gill-windsonic": b"\x02Q,229,002.74,M,00,\x0316\r\n",
    "vaisala-wxt": b"0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H@Fn\r\n",
}


def decode(instrument, data, azimuth_deg=0, **setup):
    """The samples, the number of rejected frames, and the last problem."""
    decoder = Decoder(instrument, Setup(azimuth_deg, **setup))
    results = [*decoder.feed(Chunk(0, data)), *decoder.finish()]
    return [each for each in results if each], (results.count(None), decoder.last_problem)


def stream(instrument, frames=8):
    """From the instrument's twin, with a wind that changes."""
    moments = (Moment(n, 1.8e9 + n, 3 + n / 7, -4 + n / 3, 0.3, 21, 20, 60, 1001) for n in range(frames))
    return [TWINS[instrument](moment, Setup()) for moment in moments]


def nmea(sentence):
    return b"$%b*%02X\r\n" % (sentence.encode(), reduce(int.__xor__, sentence.encode()))


def signed(fields):
    return b"%b,%04x\r\n" % (fields, signature(fields))


def gill(fields, node="Q,"):
    body = f"{node}{fields},".encode()
    return b"\x02%b\x03%02X\r" % (body, reduce(int.__xor__, body))


def blows_from_deg(sample):
    return math.degrees(math.atan2(-sample.east_m_s, -sample.north_m_s)) % 360


def test_published_frames_decode():
    (master,), _ = decode("gill-windmaster", PUBLISHED["gill-windmaster"])
    assert master[1:5] == (0.04, 0.04, 0.06, 25.88)
    (sonic,), _ = decode("gill-windsonic", PUBLISHED["gill-windsonic"])
    assert (sonic.wind_speed_m_s, blows_from_deg(sonic)) == pytest.approx((2.74, 229))
    (wxt,), _ = decode("vaisala-wxt", PUBLISHED["vaisala-wxt"])
    assert (wxt.temperature_c, wxt.relative_humidity_pct, wxt.pressure_hpa) == (22.7, 55.5, 1004.7)
    assert wxt.wind_speed_m_s is None


@pytest.mark.parametrize(
    ("instrument", "line"),
    [
        ("gill-windmaster", gill("+000.00,+005.00,+000.10,M,00")),
        ("gill-windmaster", gill("090,005.00,+000.10,M,0B")),
        ("gill-windmaster", gill("090.0,018.000,-000.100,K,+343.00,00,+2.4181,+2.4187")),
        ("gill-windsonic", gill("-000.00,+009.72,N,00")),
        ("gill-windsonic", gill("090,011.18,P,00")),
        ("gill-windsonic", gill("090,0984.3,F,00")),
        ("gill-windsonic", gill("090,005.00,M,00").translate(None, b"\x02\x03")),
        ("gill-r3", gill("01,10,+00.00,+05.00,+00.10,293.15", node="")),
        ("gill-r3", gill("01,00,+02.50,+04.33,+00.10", node="")),  # U on the first transducer, not on the spar
        ("metek-usa1", b"M:x =     0 y =  -500 z =    -5 t =  2215\r\n"),
        ("metek-usonic3", b"H:x =  -500 y =     0 z =    -5 t =  2215\r\n"),
        ("metek-usonic3", b"01000032000000;-5.000;0.000;0.020;22.15;5.000;90.0;5.000;90.0\r\n"),
        ("young-81000", b"  5.77  90.0  30.0 343.21  20.05\r"),
        ("csat3", struct.pack("<4hH", 0, -20000, 0, 3000, 0x0FC0) + b"\x55\xaa"),
        ("csat3b", signed(b"0.00000,-5.00000,0.10000,20.00000,0,14")),
        ("nmea", nmea("WIMWV,90.0,R,9.72,N,A")),
        ("nmea", nmea("IIMWV,90.0,T,18.0,K,00")),
        ("nmea", nmea("WIXDR,A,80,D,0,A,90,D,1,S,1.0,M,0,S,5.0,M,1")),
        ("nmea", nmea("WIMDA,,I,,B,,C,,C,,,,C,120.0,T,118.0,M,9.7,N,5.0,M")),  # from true north already
        ("toa5", b'"TOA5","1"\n"Ux","Uy","Uz"\n"m/s","m/s","m/s"\n"Smp","Smp","Smp"\n0,"-5",0\n'),
        ("csv", b"Wind speed (km/h);Wind direction\n18,0;90\n"),
        ("csv", b"u,v\n-5,0\n"),
        ("vaisala-wxt", b"0R1,Dn=080D,Dm=090D,Dx=100D,Sn=1.0M,Sm=5.0M,Sx=9.0M\r\n"),
        ("vaisala-wxt", b"0R0,Sm=11.18S,Dm=090D,Ta=50.0F,Vh=11.9#\r\n"),
    ],
)
def test_an_east_wind_of_5_m_s_comes_out_in_every_mode_and_turns_with_the_mounting(instrument, line):
    (sample,), _ = decode(instrument, line, azimuth_deg=30)
    assert (sample.wind_speed_m_s, blows_from_deg(sample)) == pytest.approx((5, 120), abs=0.01)


def test_other_units_and_sound_speed_are_converted():
    (wxt,), _ = decode("vaisala-wxt", b"0R0,Ta=50.0F,Pa=29.92I,Ri=0.10I,Ua=55.0#\n")
    assert (wxt.temperature_c, wxt.pressure_hpa, wxt.rain_mm_h) == pytest.approx((10, 1013.2, 2.54), abs=0.02)
    assert wxt.relative_humidity_pct is None
    (sonic,), _ = decode("gill-windmaster", gill("+000.04,-000.04,+000.06,M,+347.06,00"))
    assert sonic.sonic_temperature_c == pytest.approx(25.88, abs=0.2)


def test_a_calm_is_a_reading():
    (sample,), _ = decode("gill-windsonic", b"\x02Q,,000.04,M,00,\x032A\r\n")
    assert sample[:3] == (0.04, 0, 0)


@pytest.mark.parametrize(
    ("instrument", "line", "words"),
    [
        ("gill-windsonic", b"\x02Q,229,002.75,M,00,\x0316\r\n", "checksum"),
        ("gill-windsonic", gill("229,002.74,M,04"), "status 04"),
        ("gill-windsonic", gill("229,002.74,X,00"), "unit letter"),
        ("gill-windsonic", gill("999,999.99,M,00"), "empty"),
        ("gill-windsonic", PUBLISHED["gill-windmaster"], "named rightly"),
        ("gill-windmaster", PUBLISHED["gill-windsonic"], "named rightly"),
        ("gill-windmaster", gill("+999.99,+001.00,+000.00,M,00"), "empty"),
        ("gill-windsonic", b"\x02Q,229,002.74,M,00,\x03\r\n", "no checksum"),
        ("gill-r3", gill("00,02,+00.00,+05.00,+00.10,293.15", node=""), "fault 02"),
        ("metek-usa1", b"E:quality < 50%\r\n", "reports an error"),
        ("metek-usa1", b"M:x =     0 y =  -500 z =    -5 t =  22\r\n", "not a whole"),
        ("metek-usa1", b"M:\r\n", "not a whole"),
        ("young-81000", b"  5.77  90.0  30.0 343.21\r", "expected 5 numbers"),
        ("young-81000", b"  5.77  90.0  30.0 343.21  20.05 00\r", "checksum"),
        ("csat3", struct.pack("<4hH", *[-0x8000] * 4, 0xF03F) + b"\x55\xaa", "F03F"),
        ("csat3b", b"-2.38277,-3.80741,-0.20183,30.64633,0,15,e9d0\r\n", "signature"),
        ("csat3b", signed(b"0.0,-5.0,0.1,20.0,4,14"), "diagnostic 4"),
        ("nmea", nmea("WIMWV,90.0,R,9.72,N,V"), "status V"),
        ("nmea", nmea("WIMWV,90.0,R,9.72,X,A"), "unknown unit"),
        ("nmea", b"$WIMWV,323.2,R,2.6,N,A*24\n", "checksum"),
        ("nmea", b"$WIMWV,323.2,R,2.6,N,A\n", "checksum"),
        ("nmea", nmea("IIXDR,C,C,10.7,C,AIRTEMP"), "out of step"),
        ("csv", b"u,v,w\nNAN,1,2\n", "missing"),
        ("csv", b"u,v,w,diag\n1,1,2,8\n", "diagnostic"),
        ("vaisala-wxt", b"0r2,Ta=22.8C,Ua=55.5P,Pa=1004.7H@Fn\r\n", "CRC"),
        ("vaisala-wxt", b"0R1,Dm=090D,Sm=5.0X\r\n", "known unit"),
        ("vaisala-wxt", b"0R1,Dm=090D,Sm=5.\r\n", "known unit"),
        ("vaisala-wxt", b"0R1,Dm=090D,Sm=5.0M0R2,Ta=22.7C\r\n", "known unit"),
        ("vaisala-wxt", b"0R2,Ta=227C\r\n", "not plausible"),
        ("vaisala-wxt", b"0R1,Dm=900D,Sm=5.0M\r\n", "not plausible"),
    ],
)
def test_a_bad_line_is_counted_with_its_cause(instrument, line, words):
    samples, (rejected, problem) = decode(instrument, line)
    assert (samples, rejected) == ([], 1)
    assert words in problem


def test_the_csat3b_signature_of_a_real_line_passes():
    (sample,), _ = decode("csat3b", b"-2.38277,-3.80741,-0.20183,30.64633,0,14,e9d0\r\n")
    assert sample[1:5] == (-3.80741, 2.38277, -0.20183, 30.64633)


@pytest.mark.parametrize("with_markers", [True, False])
def test_csat3_frames_decode_as_nidas_decodes_them(reference_data, with_markers):
    data = (reference_data / "instruments" / "csat3_centnet.bin").read_bytes()
    if not with_markers:
        data = b"".join(data[start : start + 10] for start in range(0, len(data), 12))
    rows = (reference_data / "instruments" / "csat3_centnet_expected.txt").read_text().splitlines()[1:199]
    samples, _ = decode("csat3", data[3:])  # It starts within a frame; and the published rows start at the third.
    for sample, row in zip(samples[1:], rows, strict=True):
        *xyz, sonic_c = map(float, row.split()[6:10])
        assert [-sample.north_m_s, sample.east_m_s, sample.up_m_s] == pytest.approx(xyz, rel=6e-4)
        # NIDAS divides c² by 402.684, and Campbell by 401.856.
        assert (sample.sonic_temperature_c + 273.15) * 401.856 / 402.684 - 273.15 == pytest.approx(sonic_c, abs=0.006)


@pytest.mark.parametrize(("status", "value"), [("10", "343.71"), ("20", "293.15"), ("30", "+20.00")])
def test_an_r3_says_what_its_fourth_field_is(status, value):
    (sample,), _ = decode("gill-r3", gill(f"02,{status},+00.00,+05.00,+00.10,{value}", node=""))
    assert sample.sonic_temperature_c == pytest.approx(20, abs=0.02)


def test_the_windmasters_w_is_corrected_by_its_sign():
    lines = gill("+001.00,+001.00,+001.00,M,00") + gill("+001.00,+001.00,-001.00,M,00")
    assert [sample.up_m_s for sample in decode("gill-windmaster", lines, w_correction=True)[0]] == [1.166, -1.289]


def test_a_youngs_columns_can_be_any():
    (sample,), _ = decode("young-81000", b" 5.00  0.00  0.10 20.00   0\r", columns=("u", "v", "w", "ts", "error"))
    assert (blows_from_deg(sample), sample.up_m_s, sample.sonic_temperature_c) == (90, 0.1, 20)


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_each_twin_is_read_back(instrument):
    samples, (rejected, _) = decode(instrument, b"".join(stream(instrument)))
    assert rejected == 0
    assert samples[0][:3] == pytest.approx((5, 3, -4), abs=0.02)


@given(st.sampled_from(list(INSTRUMENTS)), st.binary(max_size=40), st.lists(st.integers(0, 600), max_size=12))
def test_a_stream_cut_anywhere_gives_the_same_samples(instrument, garbage, cuts):
    frames = stream(instrument)
    data, whole, pieces = b"".join([*frames[:4], garbage, *frames[4:]]), *(Decoder(instrument, Setup()) for _ in "12")
    edges = [0, *sorted(cuts), None]
    results = [each for start, end in pairwise(edges) for each in pieces.feed(Chunk(0, data[start:end]))]
    assert results == list(whole.feed(Chunk(0, data)))


@given(
    st.sampled_from(list(INSTRUMENTS)), st.binary(max_size=3000) | st.text('0123456789.,;:+- MQx=$*"\r').map(str.encode)
)
def test_garbage_never_raises_and_the_next_whole_frame_is_read(instrument, garbage):
    frames = stream(instrument)
    clean, _ = decode(instrument, b"".join(frames))
    samples, _ = decode(instrument, b"".join([*frames[:3], garbage, b"\r", *frames[3:]]))
    last = len(clean) * 5 // 8
    assert samples[-last:] == clean[-last:]
    if instrument in CHECKSUMMED:
        assert samples == clean


@given(st.sampled_from(CHECKSUMMED), st.integers(0, 99), st.integers(0, 255))
def test_a_changed_byte_never_passes_a_checksum_as_another_value(instrument, place, byte):
    frame = bytearray(stream(instrument)[0])
    clean, _ = decode(instrument, bytes(frame))
    frame[place % len(frame)] = byte
    assert set(decode(instrument, bytes(frame))[0]) <= set(clean)


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_a_line_without_an_end_takes_bounded_memory(instrument):
    decoder = Decoder(instrument, Setup())
    tracemalloc.start()
    results = [each for _ in range(60) for each in decoder.feed(Chunk(0, b"x" * 4096))]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5 * MAX_LINE_BYTES
    results += decoder.feed(Chunk(0, b"\n" + b"".join(stream(instrument))))
    assert results[0] is None
    assert results[1][:3] == pytest.approx((5, 3, -4), abs=0.02)


def test_the_halves_of_two_lines_are_not_joined_across_a_break():
    decoder = Decoder("vaisala-wxt", Setup())
    assert list(decoder.feed(Chunk(0, b"0R1,Dm=090D,Sm=1"))) == []
    assert list(decoder.feed(Chunk(9, b"5.0M\r\n", after_break=True))) == [None]


@pytest.mark.parametrize("status", ["00", "01", "02", "04", "08", "09", "10", "50", "51", "60", "62", "63", "65"])
def test_a_windobserver_gives_wind_with_each_status_that_its_manual_calls_valid(status):
    body = f"Q,229,002.74,M,{status},".encode()
    samples, _ = decode("gill-windsonic", b"\x02%b\x03%02X\r\n" % (body, reduce(int.__xor__, body)))
    assert [each.wind_speed_m_s for each in samples] == ([2.74] if status == "00" or status >= "50" else [])


@pytest.mark.parametrize(
    ("readings", "rains_mm_h"),
    [
        ({0: "Rc=7.00M", 60: "Rc=7.00M", 120: "Rc=7.10M", 150: "Rc=7.11M"}, [None, 0, 6, 1.2]),
        ({0: "Rc=0.100I", 360: "Rc=0.110I"}, [None, 2.54]),
        ({0: "Rc=655.30M", 60: "Rc=0.05M", 120: "Rc=0.00M"}, [None, 3, 0]),  # two resets
        ({0: "Rc=1.00M", 0.1: "Rc=1.01M", 60: "Rc=1.02M"}, [None, None, 1.2]),
        ({0: "Rc=1.00M", 86400: "Rc=9.00M", 100: "Rc=9.00M", 160: "Rc=9.00M"}, [None, None, None, 0]),
        ({0: "Rc=1.00M,Ri=0.4M", 60: "Rc=2.00M,Ri=0.5M", 120: "Rc=2.10M,Ri=0.0#"}, [0.4, 0.5, 6]),
    ],
)
def test_a_wxt_without_an_intensity_gives_rain_from_its_counter(readings, rains_mm_h):
    decoder = Decoder("vaisala-wxt", Setup())
    chunks = (Chunk(time_s, f"0R0,Ta=9.0C,{fields}\r\n".encode()) for time_s, fields in readings.items())
    assert [each.rain_mm_h for chunk in chunks for each in decoder.feed(chunk)] == pytest.approx(rains_mm_h)
