import math
import tracemalloc
from functools import reduce
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.instruments.decoder import Decoder
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.ports.port import Chunk

# From the makers' manuals and from real captures, each with the checksum printed there.
PUBLISHED = {
    "gill-windmaster": b"\x02Q,+000.04,-000.04,+000.06,M,+347.06,+025.88,00,\x0328\r\n",
    "gill-windsonic": b"\x02Q,229,002.74,M,00,\x0316\r\n",
    "vaisala-wxt": b"0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H@Fn\r\n",
}


def decode(instrument, data, azimuth_deg=0):
    decoder = Decoder(instrument, azimuth_deg)
    return decoder.feed(Chunk(0, data)), decoder


def gill(fields):
    body = f"Q,{fields},".encode()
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
        ("vaisala-wxt", b"0r2,Ta=22.8C,Ua=55.5P,Pa=1004.7H@Fn\r\n", "CRC"),
        ("vaisala-wxt", b"0R1,Dm=090D,Sm=5.0X\r\n", "known unit"),
        ("vaisala-wxt", b"0R1,Dm=090D,Sm=5.\r\n", "known unit"),
        ("vaisala-wxt", b"0R1,Dm=090D,Sm=5.0M0R2,Ta=22.7C\r\n", "known unit"),
        ("vaisala-wxt", b"0R2,Ta=227C\r\n", "not plausible"),
        ("vaisala-wxt", b"0R1,Dm=900D,Sm=5.0M\r\n", "not plausible"),
    ],
)
def test_a_bad_line_is_counted_with_its_cause(instrument, line, words):
    samples, decoder = decode(instrument, line)
    assert (samples, decoder.rejected) == ([], 1)
    assert words in decoder.last_problem


@pytest.mark.parametrize(
    ("instrument", "file", "prefix_end", "good"),
    [
        ("gill-windsonic", "gill_windsonic_polar_knots.raw", None, 56),
        ("gill-windsonic", "gill_windobserver_nbp1406.log", None, 3333),
        ("gill-windsonic", "gill_windsonic_banner.txt", None, 0),
        ("vaisala-wxt", "wxt530_0R0_valid.log", b",", 3000),
        ("vaisala-wxt", "wxt530_0R0_invalid.log", b",", 0),
    ],
)
def test_real_captures_give_their_documented_number_of_samples(reference_data, instrument, file, prefix_end, good):
    data = (reference_data / "instruments" / file).read_bytes()
    if prefix_end:
        data = b"\n".join(line.partition(prefix_end)[2] for line in data.splitlines())
    assert len(decode(instrument, data + b"\n")[0]) == good


@given(st.sampled_from(list(INSTRUMENTS)), st.lists(st.integers(0, 200), max_size=8))
def test_a_stream_cut_anywhere_gives_the_same_samples(instrument, cuts):
    data, decoder = PUBLISHED[instrument] * 4, Decoder(instrument)
    edges = [0, *sorted(cuts), None]
    samples = [each for start, end in pairwise(edges) for each in decoder.feed(Chunk(0, data[start:end]))]
    assert (samples, decoder.rejected) == (decode(instrument, data)[0], 0)


@given(st.sampled_from(list(INSTRUMENTS)), st.binary(max_size=3000))
def test_garbage_gives_nothing_and_the_next_line_is_read(instrument, garbage):
    assert (
        decode(instrument, garbage + b"\r" + PUBLISHED[instrument])[0] == decode(instrument, PUBLISHED[instrument])[0]
    )


def test_a_line_without_an_end_takes_bounded_memory():
    decoder = Decoder("vaisala-wxt")
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(Chunk(0, b"x" * 4096))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 100_000
    assert len(decoder.feed(Chunk(0, b"\n" + PUBLISHED["vaisala-wxt"]))) == decoder.rejected == 1


def test_the_halves_of_two_lines_are_not_joined_across_a_break():
    decoder = Decoder("vaisala-wxt")
    decoder.feed(Chunk(0, b"0R1,Dm=090D,Sm=1"))
    assert decoder.feed(Chunk(9, b"5.0M\r\n", after_break=True)) == []
