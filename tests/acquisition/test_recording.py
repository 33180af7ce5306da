import struct

import numpy as np
import pytest
import soundfile

from acquisition.audio.recording import Recording
from acquisition.errors import AcquisitionError

SAMPLES = np.random.default_rng(0).integers(-9000, 9000, (50001, 3)) / 32768
WAVS = [
    *[("WAV", subtype) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
    ("WAVEX", "PCM_24"),
    ("WAVEX", "FLOAT"),
    ("RF64", "PCM_24"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "take 1.snd"


def written(path, container="WAV", subtype="PCM_24"):
    soundfile.write(path, SAMPLES, 44100, subtype, format=container)
    return bytearray(path.read_bytes())


def read(path, data):
    path.write_bytes(data)
    with Recording(path) as recording:
        samples = np.vstack([recording.read(30000) for _ in range(3)])
    assert recording.sample_rate_hz == 44100
    assert np.array_equal(samples, SAMPLES[: len(samples)])
    return len(samples), recording.warning


@pytest.mark.parametrize(("container", "subtype"), [*WAVS, ("FLAC", "PCM_16"), ("FLAC", "PCM_24")])
def test_every_format_gives_the_same_samples(path, container, subtype):
    assert read(path, written(path, container, subtype)) == (len(SAMPLES), None)


def test_a_broadcast_wav_with_chunks_before_and_after_its_samples(path):
    data = written(path)
    data[12:12] = b"bext" + struct.pack("<I", 603) + bytes(604)
    data += b"iXML" + struct.pack("<I", 40) + b"<BWFXML/>".ljust(40)
    data[4:8] = struct.pack("<I", len(data) - 8)
    assert read(path, data) == (len(SAMPLES), None)


@pytest.mark.parametrize(("container", "subtype"), WAVS)
@pytest.mark.parametrize("claimed_bytes", [0, 7200, 0xFFFFFFFF])
def test_a_header_that_a_power_failure_left_unfinished_loses_no_sample(path, container, subtype, claimed_bytes):
    data = written(path, container, subtype)
    length_at = 28 if container == "RF64" else data.index(b"data") + 4
    data[length_at : length_at + 4] = struct.pack("<I", claimed_bytes)
    data[4:8] = struct.pack("<I", 36)
    frames, warning = read(path, data[:-2])  # It ends within a frame.
    assert frames == len(SAMPLES) - 1
    assert "power failure" in warning


def test_a_flac_file_without_a_length_is_read_whole_and_a_cut_one_as_far_as_it_goes(path):
    data = written(path, "FLAC")
    data[22:26] = bytes(4)
    assert read(path, data) == (len(SAMPLES), None)
    frames, warning = read(path, data[: len(data) // 2])
    assert 20000 <= frames <= 25000
    assert f"cut short or damaged after {frames / 44100:.2f} s" in warning


@pytest.mark.parametrize(
    ("kept_bytes", "words"), [(0, "not an audio file"), (30, "within its header"), (44, "no samples")]
)
def test_a_file_without_samples_is_an_error(path, kept_bytes, words):
    with pytest.raises(AcquisitionError, match=words):
        read(path, written(path)[:kept_bytes])
