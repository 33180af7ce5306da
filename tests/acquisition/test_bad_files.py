"""Whatever a watched or followed file is called or holds, its fault can be printed and the rest flows."""

import os
import threading
from contextlib import closing
from pathlib import Path

import pytest

from acquisition.clock import SystemClock
from acquisition.instruments.decoder import Decoder
from acquisition.instruments.sample import Setup
from acquisition.ports.followed_file import FollowedFile
from acquisition.ports.port import Chunk
from acquisition.upper_air import folder
from acquisition.upper_air.folder import WatchedFolder
from tests.support.servers import wait_for

GOOD = "SDR 260601120000 UTC\nH      40   100\nV    10.0  20.0\nD     337   337\n"
LATIN_1 = os.fsdecode(b"Sodankyl\xe4\n.txt")


@pytest.fixture
def watched(tmp_path):
    with closing(WatchedFolder(tmp_path, 0, 0.05)) as opened:
        yield opened


def test_a_name_that_is_not_utf_8_gives_a_printable_fault(tmp_path, watched):
    (tmp_path / LATIN_1).write_text("notes")
    assert "Sodankyl\\xe4\\n.txt is not a Scintec" in wait_for(lambda: watched.fault, "the fault")
    with closing(FollowedFile(tmp_path / "absent" / LATIN_1, SystemClock())) as followed:
        assert "Sodankyl\\xe4\\n.txt: No such file" in wait_for(lambda: followed.fault, "the fault")


@pytest.mark.parametrize("bad", ["notes", GOOD.replace("UTC", "UTC+99999999999")])
def test_a_bad_file_stays_a_fault_beside_good_ones_until_it_is_mended(tmp_path, watched, bad):
    (tmp_path / "bad.txt").write_text(bad)
    wait_for(lambda: watched.fault, "the fault", timeout_s=10)
    for name in ("first.sdr", "second.sdr"):
        (tmp_path / name).write_text(GOOD)
        wait_for(watched.read, "the good file")
    assert "bad.txt" in (watched.fault or "")
    (tmp_path / "bad.txt").write_text(GOOD)
    wait_for(lambda: watched.fault is None, "its end")


def test_absurd_heights_are_rejected(tmp_path, watched):
    (tmp_path / "a.sdr").write_text(GOOD.replace("   100", " 1e308"))
    (ascent,) = wait_for(watched.read, "the file")
    assert ([level.height_m for level in ascent.levels], ascent.rejected) == ([40], 1)


@pytest.mark.parametrize("trouble", ["raises", "hangs"])
def test_a_file_whose_reading_fails_in_any_way_holds_up_no_other(tmp_path, monkeypatch, trouble):
    read_ascents, mended = folder.read_ascents, threading.Event()

    def read(path, utc_offset_s):
        if path.name == "a.sdr" and (trouble == "raises" or mended.wait()):
            raise MemoryError
        return read_ascents(path, utc_offset_s)

    monkeypatch.setattr(folder, "read_ascents", read)
    monkeypatch.setattr(folder, "_LONGEST_READING_S", 1, raising=False)
    for name in ("a.sdr", "b.sdr"):
        (tmp_path / name).write_text(GOOD)
    with closing(WatchedFolder(tmp_path, 0, 0.05)) as watched:
        try:
            wait_for(watched.read, "the other file", timeout_s=10)
            wait_for(lambda: "a.sdr" in (watched.fault or ""), "the fault")
        finally:
            mended.set()


def test_a_file_that_cannot_be_looked_at_holds_up_no_other(tmp_path, watched):
    (tmp_path / "loop.sdr").symlink_to("loop.sdr")
    (tmp_path / "good.sdr").write_text(GOOD)
    wait_for(watched.read, "the good file")
    assert "loop.sdr" in wait_for(lambda: watched.fault, "the fault", timeout_s=10)


def test_a_pipe_in_place_of_a_followed_file_is_a_fault_until_a_file_replaces_it(tmp_path):
    os.mkfifo(path := tmp_path / "mast.dat")
    with closing(FollowedFile(path, SystemClock())) as followed:
        assert "not a regular file" in wait_for(lambda: followed.fault, "the fault", timeout_s=10)
        path.unlink()
        path.write_text("row\n")
        assert wait_for(followed.read, "the row")[0].data == b"row\n"


@pytest.mark.parametrize("failing", [(Path, "open"), (threading.Thread, "start")], ids=["reading", "starting"])
def test_a_port_whose_thread_fails_in_any_way_has_a_fault_and_is_tried_again(tmp_path, monkeypatch, failing):
    (path := tmp_path / "mast.dat").write_text("row\n")
    with monkeypatch.context() as patch:
        patch.setattr(*failing, lambda *_: 1 / 0)
        followed = FollowedFile(path, SystemClock())
        assert "ZeroDivisionError" in wait_for(lambda: followed.fault, "the fault", timeout_s=10)
    with closing(followed):
        assert (wait_for(followed.read, "the row")[0].data, followed.fault) == (b"row\n", None)


def test_a_row_on_which_a_parser_fails_in_any_way_is_only_rejected():
    decoder = Decoder("csv", Setup(columns=("speed", "direction")))
    parse = decoder.parser
    decoder.parser = lambda line: 1 / 0 if line == b"odd" else parse(line)
    rejected, sample = decoder.feed(Chunk(0, b"odd\n5,90\n"))
    assert (rejected, sample.wind_speed_m_s, "ZeroDivisionError" in decoder.last_problem) == (None, 5, True)
