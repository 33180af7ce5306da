import numpy as np
import pytest

from acquisition.audio.devices import AudioDevice, CardSettings, choose_device
from acquisition.audio.playback import Playback, PlaybackRefusedError, Player
from acquisition.audio.timebase import Timebase
from acquisition.errors import AcquisitionError

EPOCH_S = 1.8e9


def played(player, first_frame, frames):
    outputs = np.ones((frames, 2), dtype=np.float32)
    player.fill(first_frame, outputs)
    return outputs


def constant(value, frames=1000):
    return np.full(frames, value, dtype=np.float32)


def test_a_signal_sounds_from_its_frame_on_its_output_only():
    player = Player(1000, {1: 0.5})
    player.schedule(Playback(150, 1, constant(0.5, 100)))
    outputs = np.vstack([played(player, start, 64) for start in range(0, 320, 64)])
    assert np.flatnonzero(outputs[:, 1]).tolist() == list(range(150, 250))
    assert not outputs[:, 0].any()


@pytest.mark.parametrize(
    ("playback", "words"),
    [
        (Playback(5000, 1, constant(-0.51)), "ceiling"),
        (Playback(5000, 1, constant(np.nan)), "ceiling"),
        (Playback(5000, 0, constant(0.01)), "ceiling"),
        (Playback(50, 1, constant(0.1)), "has passed"),
        (Playback(2999, 1, constant(0.1)), "busy"),
    ],
)
def test_what_is_too_loud_too_late_or_overlapping_is_refused(playback, words):
    player = Player(1000, {1: 0.5})
    player.schedule(Playback(2000, 1, constant(0.5)))
    played(player, 0, 100)
    with pytest.raises(PlaybackRefusedError, match=words):
        player.schedule(playback)
    assert np.count_nonzero(played(player, 100, 9000)) == 1000


def test_silence_fades_out_what_plays_and_drops_what_waits():
    player = Player(1000, {0: 1})
    player.schedule(Playback(0, 0, constant(1)))
    player.schedule(Playback(2000, 0, constant(1)))
    played(player, 0, 300)
    player.silence()
    rest = played(player, 300, 4000)[:, 0]
    assert rest[0] == 1
    assert np.abs(np.diff(rest)).max() < 0.02
    assert np.abs(rest[100:]).max() == 0


def run_card(seconds, ppm=0, disturb=lambda _: (0, 0)):
    """Blocks of 0.1 s that arrive up to 60 ms late. `disturb` gives the seconds lost and the clock's step so far."""
    random, timebase, errors_s, causes = np.random.default_rng(3), Timebase(48000), [], []
    for block in range(10 * seconds):
        lost_s, step_s = disturb(block / 10)
        true_s = block / 10 * (1 + ppm * 1e-6) + lost_s
        arrival_s = true_s + (random.uniform(0, 0.06) if block % 4 else 0.0005)
        if cause := timebase.observe(4800 * block, EPOCH_S + arrival_s + step_s, arrival_s, overflow=False):
            causes.append((cause, block / 10))
        errors_s.append(timebase.time_s(4800 * block) - (EPOCH_S + true_s + step_s))
    return np.abs(errors_s), causes


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_time_follows_a_drifting_card_within_two_milliseconds_and_without_a_break(ppm):
    errors_s, causes = run_card(1800, ppm)
    assert causes == [("opened", 0)]
    assert errors_s.max() < 0.002


def test_samples_lost_without_notice_are_found_within_seconds():
    errors_s, causes = run_card(60, disturb=lambda time_s: (0.1 * (time_s >= 30), 0))
    assert causes[1:] == [("samples_lost", pytest.approx(31, abs=1.2))]
    assert errors_s[340:].max() < 0.002


def test_overflowed_blocks_that_arrive_in_a_burst_do_not_overlap():
    timebase, starts_s = Timebase(1000), []
    for block, arrival_s in enumerate([0, 0.1, 0.7, 0.7, 0.7]):
        timebase.observe(100 * block, EPOCH_S + arrival_s, arrival_s, overflow=block > 1)
        starts_s.append(timebase.time_s(100 * block) - EPOCH_S)
    assert starts_s == pytest.approx([0, 0.1, 0.7, 0.8, 0.9], abs=1e-6)


@pytest.mark.parametrize("step_s", [-3600, 0.5])
def test_a_stepped_clock_is_followed_at_once(step_s):
    errors_s, causes = run_card(60, disturb=lambda time_s: (0, step_s * (time_s >= 30)))
    assert causes[1:] == [("clock_step", 30)]
    assert errors_s.max() < 0.002


CARDS = [
    AudioDevice(index, name, "ALSA", 8, 2, 48000)
    for index, name in enumerate(["UMC1820: USB Audio (hw:2,0)", "Scarlett: USB Audio (hw:1,0)", "dmix", "dmix2"])
]


@pytest.mark.parametrize(("name", "index"), [("umc1820", 0), ("dmix", 2)])
def test_a_card_is_chosen_by_its_whole_name_or_a_unique_part(name, index):
    assert choose_device(CARDS, CardSettings(name, 48000, 8, 2)).index == index


@pytest.mark.parametrize(
    ("name", "outputs", "words"),
    [("USB Audio", 2, "several .*UMC1820.*Scarlett"), ("RME", 2, "no sound card .*dmix2"), ("UMC", 4, "8 and 4")],
)
def test_a_card_is_never_guessed(name, outputs, words):
    with pytest.raises(AcquisitionError, match=words):
        choose_device(CARDS, CardSettings(name, 48000, 8, outputs))
