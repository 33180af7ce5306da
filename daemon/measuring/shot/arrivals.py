"""The results from the sweeps: the delay at each receiver, and the direction of arrival at the array."""

import math
from collections.abc import Iterator, Mapping, Sequence

from daemon.config.schema import Config
from daemon.config.timeline import FASTEST_SOUND_M_S, SLOWEST_SOUND_M_S
from daemon.measuring.shot.excess import distances_at_the_time_m
from daemon.records import Delay, Direction, Reception, Transmission
from dsp.delay import Arrival
from dsp.direction import find_direction

_LATENCY_ERROR_SHARE = 0.25  # The assumed relative error of a card's reported latency.
_STAMP_ERROR_S = 0.001  # How far a sample's time stamp may differ from its computer's clock.
_USUAL_SOUND_M_S = 340


def arrival_records(config: Config, sent: Transmission, receptions: Sequence[Reception]) -> Iterator[Delay | Direction]:
    if sent.sweeps_offset_s is None:
        return
    distances_m = distances_at_the_time_m(config, receptions)
    arrivals = {}
    for each in receptions:
        if each.status == "heard":
            assert each.sweeps_offset_s is not None and each.deviation_s is not None and each.quality_db is not None
            arrivals[each.channel] = Arrival(each.sweeps_offset_s, each.deviation_s, each.quality_db)
            yield _delay(sent, each, arrivals[each.channel], distances_m[each.channel], config.link is not None)
        elif each.status != "missed":
            yield Delay(time_s=sent.time_s, channel=each.channel, status=each.status)
    if config.array:
        yield _direction(config, sent.time_s, arrivals)


def _delay(sent: Transmission, reception: Reception, arrival: Arrival, distance_m: float, linked: bool) -> Delay:
    """Timing against the monitor cancels the amplifier's latency. With only one card, it cancels the card's too."""
    assert sent.sweeps_offset_s is not None
    monitor_m, travel_s = sent.monitor_distance_m or 0.0, arrival.time_s - sent.sweeps_offset_s
    delay = Delay(
        time_s=sent.time_s,
        channel=reception.channel,
        status="implausible",
        quality_db=arrival.quality_db,
        timed_by_monitor=monitor_m > 0,
    )
    sent_latency_s = (sent.capture_latency_s if monitor_m else sent.playback_latency_s) or 0.0
    uncertainty_s = 2 * arrival.deviation_s
    if linked or not monitor_m:
        uncertainty_s += _LATENCY_ERROR_SHARE * (sent_latency_s + reception.capture_latency_s)
    if linked:
        if sent.clock_error_s is None or reception.clock_error_s is None:
            return delay.model_copy(
                update={"status": "unsynchronised", "delay_s": travel_s + monitor_m / _USUAL_SOUND_M_S}
            )
        travel_s += (sent.clock_offset_s or 0) - (reception.clock_offset_s or 0)
        uncertainty_s += sent.clock_error_s + reception.clock_error_s + 2 * _STAMP_ERROR_S
    speed_m_s = (distance_m - monitor_m) / (travel_s or math.inf)
    if not SLOWEST_SOUND_M_S <= speed_m_s <= FASTEST_SOUND_M_S:
        return delay
    values = {"delay_s": distance_m / speed_m_s, "uncertainty_s": uncertainty_s, "sound_speed_m_s": speed_m_s}
    return delay.model_copy(update={"status": "measured", **values})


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
