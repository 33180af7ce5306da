import math

import numpy as np
import pytest

from acquisition.audio.breaks import WaitingBreaks
from acquisition.audio.card import AudioBlock, Latency
from acquisition.audio.devices import ALSA, JACK
from acquisition.audio.latency import offsets, require_plausible
from acquisition.errors import AcquisitionError


@pytest.mark.parametrize("absurd_s", [89478.4, 5, -0.01, math.nan, math.inf])
def test_an_absurd_latency_is_refused_on_either_side(absurd_s):
    require_plausible(Latency(0, 0.5))
    for latency in (Latency(absurd_s, 0.1), Latency(0.1, absurd_s)):
        with pytest.raises(AcquisitionError, match="cannot be timed"):
            require_plausible(latency)


def test_on_jack_a_block_is_as_old_as_its_port_declares():
    # A port that declares 1024 + 480 frames. PortAudio takes one period off.
    age_s, _ = offsets(JACK, Latency(480 / 48000, 0), Latency(), 1024 / 48000)
    assert age_s == pytest.approx(1504 / 48000)


def test_an_alsa_plug_in_without_time_stamps_is_taken_to_deliver_at_once_and_keep_its_buffer_full():
    assert offsets(ALSA, Latency(0.1, 0.1), Latency(0, 0), 0.025) == (0.025, 0.1)


def test_no_break_hides_another_or_comes_before_its_time():
    waiting = WaitingBreaks()
    waiting.add("silenced", from_s=1)
    waiting.add("late_playback", from_s=1)
    own = [None, "clock_step", None, None, None]
    blocks = [AudioBlock(0, 1, np.zeros((1, 1), np.float32), cause) for cause in own]
    marked = [waiting.marked(block, end_s).break_before for end_s, block in enumerate(blocks)]
    assert marked == [None, "clock_step", "silenced", "late_playback", None]
