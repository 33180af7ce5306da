"""What the sweeps tell: the delay at each receiver, and the direction at the array."""

import math
from collections.abc import Callable, Iterator, Mapping

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.records import Delay, DelayStatus, Direction
from daemon.shot.capture import Capture
from daemon.shot.timeline import FASTEST_SOUND_M_S, SLOWEST_SOUND_M_S
from dsp.delay import Arrival
from dsp.direction import find_direction


def arrival_records(
    config: Config, slot_s: float, capture: Capture, microphone_failed: Callable[[str], bool]
) -> Iterator[Delay | Direction]:
    sweeps, timeline = config.sweeps, config.timeline
    if sweeps is None:
        return

    def listen(microphone: MicrophoneConfig) -> Arrival | DelayStatus:
        span = timeline.heard_at(timeline.sweeps, config.distance_m(microphone))
        if microphone_failed(microphone.name):
            return "microphone_fault"
        if capture.is_clipped(microphone, span):
            return "clipped"
        return capture.arrival(microphone, sweeps, span) or "below_noise"

    # Timed against the monitor, a delay is free of the latencies of the card and the amplifier.
    at_monitor = listen(config.monitor) if config.monitor else None
    sent_s, monitor_m = timeline.sweeps.start_s, 0.0
    if config.monitor and isinstance(at_monitor, Arrival):
        sent_s, monitor_m = at_monitor.time_s, config.distance_m(config.monitor)

    heard = {microphone.name: listen(microphone) for microphone in config.receivers}
    for microphone in config.receivers:
        arrival, distance_m = heard[microphone.name], config.distance_m(microphone)
        if not isinstance(arrival, Arrival):
            yield Delay(time_s=slot_s, channel=microphone.name, status=arrival)
            continue
        speed_m_s = (distance_m - monitor_m) / (arrival.time_s - sent_s or math.inf)
        plausible = SLOWEST_SOUND_M_S <= speed_m_s <= FASTEST_SOUND_M_S
        yield Delay(
            time_s=slot_s,
            channel=microphone.name,
            status="measured" if plausible else "implausible",
            delay_s=distance_m / speed_m_s if plausible else None,
            sound_speed_m_s=speed_m_s if plausible else None,
            quality_db=arrival.quality_db,
            timed_by_monitor=monitor_m > 0,
        )
    if config.array:
        yield _direction(config, slot_s, {name: each for name, each in heard.items() if isinstance(each, Arrival)})


def _direction(config: Config, slot_s: float, arrivals: Mapping[str, Arrival]) -> Direction:
    assert config.path and config.path.bearing_deg is not None
    names = [name for name in config.array if name in arrivals]
    found = find_direction([config.array[name] for name in names], [arrivals[name] for name in names])
    if found is None:
        return Direction(time_s=slot_s, status="too_few", microphones=len(names))
    if not found.plausible:
        return Direction(time_s=slot_s, status="implausible", microphones=len(names), residual_s=found.residual_s)
    return Direction(
        time_s=slot_s,
        status="measured",
        microphones=len(names),
        azimuth_deg=found.azimuth_deg,
        azimuth_offset_deg=(found.azimuth_deg - config.path.bearing_deg) % 360 - 180,
        azimuth_uncertainty_deg=found.azimuth_uncertainty_deg,
        elevation_deg=found.elevation_deg,
        residual_s=found.residual_s,
    )
