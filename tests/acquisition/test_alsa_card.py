"""The real PortAudio on ALSA, judged by what leaves the card and by the card's own clock."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from multiprocessing.connection import Connection

import numpy as np
import psutil
import pytest

from acquisition.audio import portaudio
from acquisition.audio.devices import CardSettings
from acquisition.audio.portaudio import PortAudioCard
from tests.support.alsa import CLOCK_INPUT, RATE_HZ, ROOMY, TapeCard, stamp_error_s
from tests.support.servers import wait_for

CLICK = np.full(48, 0.25, dtype=np.float32)
LONG = np.full(20 * RATE_HZ, 0.25, dtype=np.float32)


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    def plug_in(**hardware):
        tape = TapeCard(tmp_path, **hardware)
        for name, value in tape.environment.items():
            monkeypatch.setenv(name, value)
        return tape

    return plug_in


@pytest.fixture
def open_card():
    with ExitStack() as stack:

        def open_card(outputs, *more, name="card", inputs=2):
            settings = CardSettings(name, RATE_HZ, inputs, outputs)
            return stack.enter_context(closing(PortAudioCard(settings, dict.fromkeys(range(outputs), 0.5), *more)))

        yield open_card


def listen(card, duration_s):
    blocks, end_s = [], time.time() + duration_s
    while time.time() < end_s:
        time.sleep(0.1)
        blocks += card.read()
    return blocks


def breaks(blocks):
    return [block.break_before for block in blocks if block.break_before]


def started(card):
    wait_for(card.read, "audio")
    listen(card, 0.5)
    return card


def click(card, output):
    """Its start time and the audio around it. A busy machine can break the audio; the station then gives up too."""
    for _ in range(10):
        blocks = listen(card, 0.5)
        start_s = time.time() + 0.8
        if output is not None:
            card.play(start_s, output, CLICK)
        blocks += listen(card, 1.3)
        if not breaks(blocks):
            return start_s, blocks
    pytest.fail(f"the audio kept breaking off: {breaks(blocks)}")


@pytest.mark.parametrize("outputs", [0, 2])
@pytest.mark.parametrize(
    "hardware",
    [{}, {"mapped": 0}, {"period": 441, "periods": 40}, {"period": 8192, "periods": 2}, ROOMY | {"converter": 960}],
    ids=["free", "unmapped", "short periods", "two long periods", "slow converters"],
)
def test_audio_is_stamped_and_played_within_five_milliseconds(plug_in, open_card, hardware, outputs):
    tape = plug_in(**hardware)
    card = started(open_card(outputs))
    start_s, blocks = click(card, 0 if outputs else None)
    assert max(abs(stamp_error_s(block.start_s, block.samples[0, CLOCK_INPUT])) for block in blocks) < 0.005
    if outputs:
        assert tape.sounded()[0][-len(CLICK)] == pytest.approx(start_s, abs=0.005, rel=0)
    if "converter" in hardware:
        # A period and the converter on the way in. On the way out, the rest of the buffer and the converter.
        assert card.latency == pytest.approx((0.05 + 0.02, 0.45 + 0.02 if outputs else 0), abs=0.02)


@pytest.mark.parametrize(
    ("name", "on_card", "configured"),
    [("card", 4, 1), ("card", 4, 3), ("card", 3, 3), ("card", 3, 1), ("card", 1, 1), ("converting", 4, 1)],
)
def test_only_the_output_that_is_played_on_carries_anything(plug_in, open_card, name, on_card, configured):
    tape = plug_in(outputs=on_card, **ROOMY)
    click(started(open_card(configured, name=name)), configured - 1)
    expected = [0.25 * (output == configured - 1) for output in range(on_card)]
    peaks = np.abs(tape.sounded()[1]).max(axis=0)
    assert (list(peaks), np.count_nonzero(peaks)) == (pytest.approx(expected, abs=1e-6), 1)


def test_one_microphone_behind_a_plug_in_is_not_mixed_with_the_other_inputs(plug_in, open_card):
    plug_in(**ROOMY)
    _, blocks = click(started(open_card(2, name="converting", inputs=1)), 0)
    heard = np.vstack([block.samples for block in blocks])
    assert (heard.shape[1], np.count_nonzero(heard), heard.max()) == (1, len(CLICK), pytest.approx(0.25))


@pytest.mark.parametrize("false_s", [3600, -3600])
def test_a_card_that_reports_an_absurd_delay_gives_a_fault_and_no_audio(plug_in, open_card, false_s):
    plug_in(false_delay=false_s * RATE_HZ, **ROOMY)
    card = open_card(2)
    fault = wait_for(lambda: card.read() or card.fault, "the fault")
    assert "cannot be timed" in fault
    assert card.read() == []


def assert_faded_out(tape, earliest_s, latest_s):
    times_s, samples = tape.sounded()
    assert earliest_s < times_s[-1] < latest_s
    assert np.abs(np.diff([*samples[:, 0], 0])).max() < 0.001


def test_a_signal_fades_out_when_the_loop_stops_and_only_then(plug_in, open_card):
    tape = plug_in(**ROOMY)
    card = started(open_card(2))
    card.play(time.time() + 1, 0, LONG)
    assert "silenced" not in breaks(listen(card, 4))
    stalled_s = time.time()
    time.sleep(5.5)
    assert_faded_out(tape, stalled_s + 3, stalled_s + 4.5)
    blocks = listen(card, 0.5)
    (marked,) = [block for block in blocks if block.break_before == "silenced"]
    assert marked.start_s < tape.sounded()[0][-1] - 0.1  # Before any audio in which the signal is weaker.


STATION = """
import sys, time
from pathlib import Path
from tests.acquisition.test_alsa_card import *
card = started(PortAudioCard(CardSettings("card", RATE_HZ, 4, 2), {0: 0.5}, Path(sys.argv[1])))
card.play(time.time() + 1, 0, LONG)
listen(card, 1.5)
print("playing", flush=True)
wait_for(lambda: "silenced" in breaks(card.read()), "the break")
card.close()
"""


def test_mute_works_at_once_while_the_whole_station_is_stopped_and_its_pipe_is_full(plug_in, tmp_path):
    tape = plug_in(**ROOMY)
    with subprocess.Popen([sys.executable, "-c", STATION, tmp_path / "muted"], stdout=subprocess.PIPE) as station:
        try:
            assert station.stdout.readline() == b"playing\n"
            station.send_signal(signal.SIGSTOP)
            time.sleep(1)  # A second of four channels is more than the pipe holds.
            (tmp_path / "muted").touch()
            muted_s = time.time()
            time.sleep(3.5)
            assert_faded_out(tape, muted_s, muted_s + 0.5 + 0.1 + 0.4)  # The buffer, the fade, and a busy machine.
            station.send_signal(signal.SIGCONT)
            assert station.wait(30) == 0
        finally:
            station.kill()


def test_nothing_sounds_while_the_mute_file_cannot_be_checked(plug_in, open_card, tmp_path):
    tape, folder = plug_in(**ROOMY), tmp_path / "data"
    folder.write_text("not a folder")
    card = started(open_card(2, folder / "muted"))
    card.play(time.time() + 0.7, 0, CLICK)
    assert "silenced" in breaks(listen(card, 1.5))
    assert len(tape.sounded()[0]) == 0
    folder.unlink()
    click(card, 0)
    assert len(tape.sounded()[0]) >= len(CLICK)


def drivers():
    alive = (each for each in psutil.Process().children() if each.status() != psutil.STATUS_ZOMBIE)
    return [each for each in alive if "audio.driver" in " ".join(each.cmdline())]


@pytest.mark.parametrize("name", ["sound card", "playback"])
def test_a_thread_that_cannot_start_is_a_fault_until_it_can(plug_in, open_card, monkeypatch, name):
    plug_in(**ROOMY)
    start = threading.Thread.start

    def start_others(thread):
        if thread.name == name:
            raise RuntimeError("can't start new thread")
        start(thread)

    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", start_others)
        card = open_card(0)
        assert "can't start new thread" in wait_for(lambda: card.fault, "the fault", timeout_s=10)
        assert drivers() == []
    wait_for(card.read, "audio")
    assert card.fault is None


@pytest.mark.parametrize(("trouble", "words"), [("raises", "MemoryError"), ("hangs", "takes no orders")])
def test_orders_that_do_not_reach_the_driver_are_a_fault(plug_in, open_card, monkeypatch, trouble, words):
    plug_in(**ROOMY)
    card, mended = started(open_card(2)), threading.Event()

    def send(*_):
        if trouble == "raises":
            raise MemoryError
        mended.wait()
        raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr(Connection, "send", send)
        card.silence()
        try:
            assert words in wait_for(lambda: card.fault, "the fault", timeout_s=15)
        finally:
            mended.set()
    wait_for(lambda: "opened" in breaks(card.read()), "audio again")


def test_a_driver_that_stops_in_the_middle_of_a_message_is_replaced(plug_in, open_card, tmp_path, monkeypatch):
    plug_in(**ROOMY)
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\nfrom multiprocessing.connection import Connection\n"
        "Connection.send = lambda self, _: (os.write(self.fileno(), b'\\0\\0\\1\\0half'), time.sleep(99))\n"
    )
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        card = open_card(0)
        assert "delivers no audio" in wait_for(lambda: card.fault, "the fault", timeout_s=20)
    wait_for(card.read, "audio")


def test_a_failure_inside_the_driver_fades_out_and_is_named(plug_in, open_card):
    tape = plug_in(**ROOMY)
    card = started(open_card(2))
    card.play(time.time() + 0.7, 0, LONG)
    listen(card, 1)
    card.play(float("nan"), 1, CLICK)
    assert "ValueError" in wait_for(lambda: card.fault, "the fault")
    assert_faded_out(tape, 0, time.time() + 1)


def test_a_break_outlasts_a_full_buffer(plug_in, open_card, monkeypatch):
    plug_in(**ROOMY)
    monkeypatch.setattr(portaudio, "BUFFER_S", 1)
    card = started(open_card(2))
    card.play(time.time() + 1, 0, LONG)
    time.sleep(4.5)
    assert breaks(listen(card, 1))[-2:] == ["overflow", "silenced"]
