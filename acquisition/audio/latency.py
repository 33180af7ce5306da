"""When the samples of a callback were captured, and when those that it writes will sound.

What PortAudio calls latency means something else on each host.
"""

from typing import NamedTuple

from acquisition.audio.card import Latency
from acquisition.audio.devices import ALSA, JACK
from acquisition.errors import AcquisitionError

LONGEST_LATENCY_S = 2.0  # Real cards have less than half a second.


class Offsets(NamedTuple):
    """The first input frame was captured `age_s` before the callback. The first output frame sounds `lead_s` after."""

    age_s: float
    lead_s: float


def offsets(host: str, declared: Latency, measured: Latency, block_s: float) -> Offsets:
    """`declared` is the stream's latency. `measured` is from the time stamps of this callback."""
    if host == ALSA:
        # The declared latency is the buffer minus one period. For capture that is free space, not a block's age.
        # The time stamps hold the card's own count of waiting frames. An old plug-in gives none.
        if measured.capture_s == 0:
            return Offsets(block_s, declared.playback_s)
        return Offsets(max(measured.capture_s, block_s), measured.playback_s)
    # On JACK, the declared latency leaves out the block itself.
    age_s = declared.capture_s + block_s if host == JACK else max(declared.capture_s, block_s)
    return Offsets(age_s, sum(declared) - age_s)


def is_plausible(latency: Latency) -> bool:
    return all(0 <= each_s <= LONGEST_LATENCY_S for each_s in latency)  # Written so that NaN is refused too.


def require_plausible(latency: Latency) -> None:
    if not is_plausible(latency):
        raise AcquisitionError(
            f"the sound card reports a latency of {latency.capture_s:.6g} s for capture and {latency.playback_s:.6g} s "
            f"for playback, so its audio cannot be timed (0 to {LONGEST_LATENCY_S:g} s is accepted; "
            "on JACK, name a client that declares its latency, such as system)"
        )
