"""What a receiver measured in a slot. This does not need the source's record of the shot."""

from collections.abc import Sequence
from typing import Any, Literal

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.measuring.shot.capture import Capture
from daemon.records import HeardTone
from dsp.delay import Arrival
from dsp.tones.detector import Tone

Unheard = Literal["below_noise", "clipped"]


def hear_sweeps(config: Config, capture: Capture, microphone: MicrophoneConfig) -> Arrival | Unheard:
    timeline = config.timeline
    span = timeline.heard_at(timeline.sweeps, config.distance_m(microphone))
    if config.sweeps is None:
        return "below_noise"
    if capture.is_clipped(microphone, span):
        return "clipped"
    return capture.arrival(microphone, config.sweeps, span) or "below_noise"


def reception_fields(arrival: Arrival | Unheard | Literal["microphone_fault"]) -> dict[str, Any]:
    if not isinstance(arrival, Arrival):
        return {"status": arrival, "sweeps_offset_s": None, "deviation_s": None, "quality_db": None}
    return {
        "status": "heard",
        "sweeps_offset_s": arrival.time_s,
        "deviation_s": arrival.deviation_s,
        "quality_db": arrival.quality_db,
    }


def heard_tones(slot_s: float, channel: str, tones: Sequence[Tone]) -> list[HeardTone]:
    return [HeardTone(time_s=slot_s, channel=channel, **vars(tone)) for tone in tones]
