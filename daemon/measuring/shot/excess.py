"""Computes the excess attenuation from the transmission and the received tones."""

import math
from collections.abc import Iterator, Mapping, Sequence

from daemon.config.schema import Config
from daemon.config.timeline import FASTEST_SOUND_M_S, SLOWEST_SOUND_M_S
from daemon.records import Excess, ExcessStatus, HeardTone, Reception, Transmission
from dsp.tones.detector import Tone
from propagation.air import Air
from propagation.free_field import free_field_level_db

_LARGEST_CLOCK_ERROR_S = 0.5  # The analysis leaves a second around the tones, and tapers half of it.


def excess_records(
    config: Config, sent: Transmission, receptions: Sequence[Reception], tones: Sequence[HeardTone], air: Air | None
) -> Iterator[Excess]:
    """`tones` are in the order of the source's, for each receiver."""
    distances_m = distances_at_the_time_m(config, receptions)
    in_time = config.link is None or (
        _is_same_slot(config, sent, receptions[0]) and _is_in_time(sent, receptions, distances_m)
    )
    for reception in receptions:
        own = [tone for tone in tones if tone.channel == reception.channel]
        for index, tone in enumerate(own):
            fault: ExcessStatus | None = None
            if is_microphone_fault(reception, tone):
                fault = "microphone_fault"
            elif sent.power_uncertainties_db[index] is None:
                fault = "source_fault"
            elif not in_time:
                fault = "clock_fault"
            record = _record(sent, index, tone, distances_m[tone.channel], fault, air)
            systematic_db = None if record.excess_db is None else _systematic_db(sent, index, reception)
            yield record.model_copy(update={"systematic_uncertainty_db": systematic_db})


def is_microphone_fault(reception: Reception, tone: HeardTone) -> bool:
    is_silent = tone.status == "below_noise" and tone.level_db is None
    return reception.status == "microphone_fault" or is_silent or reception.sensitivity_error_db is not None


def distances_at_the_time_m(config: Config, receptions: Sequence[Reception]) -> dict[str, float]:
    """Receptions of the first release have no distance, so they get the config's."""
    configured_m = {microphone.name: config.distance_m(microphone) for microphone in config.receivers}
    return configured_m | {each.channel: each.distance_m for each in receptions if each.distance_m}


def _systematic_db(sent: Transmission, index: int, reception: Reception) -> float | None:
    """None for records of the first release, which may also run at the other end of a link."""
    source_db = sent.systematic_uncertainties_db[index] if sent.systematic_uncertainties_db else None
    if source_db is None or reception.systematic_uncertainty_db is None:
        return None
    return math.hypot(source_db, reception.systematic_uncertainty_db)


def _is_same_slot(config: Config, sent: Transmission, reception: Reception) -> bool:
    """Whether both clocks are accurate enough to be sure that the two records belong to the same slot.

    The sweeps cannot show this: if a clock is wrong by a whole slot, the sweeps of another shot arrive on time.
    """
    trusted = all(
        each.clock_synchronised if each.clock_trusted is None else each.clock_trusted for each in (sent, reception)
    )
    return trusted and (sent.clock_doubt_s or 0) + (reception.clock_doubt_s or 0) < config.shot.interval_s / 2


def _is_in_time(sent: Transmission, receptions: Sequence[Reception], distances_m: Mapping[str, float]) -> bool:
    """Whether the tones were inside the analysed time span. Tones that were partly missed would look like attenuation.

    Either accurate clocks or sweeps that arrived on time prove it.
    """
    errors_s = [
        math.inf if each.clock_error_s is None else each.clock_error_s + abs(each.clock_offset_s or 0)
        for each in (sent, receptions[0])
    ]
    return sum(errors_s) < _LARGEST_CLOCK_ERROR_S or any(
        _came_on_time(sent, each, distances_m[each.channel]) for each in receptions
    )


def _came_on_time(sent: Transmission, reception: Reception, distance_m: float) -> bool:
    if sent.sweeps_offset_s is None or reception.sweeps_offset_s is None:
        return False
    travel_s, path_length_m = (
        reception.sweeps_offset_s - sent.sweeps_offset_s,
        distance_m - (sent.monitor_distance_m or 0),
    )
    return (
        path_length_m / FASTEST_SOUND_M_S - _LARGEST_CLOCK_ERROR_S
        < travel_s
        < path_length_m / SLOWEST_SOUND_M_S + _LARGEST_CLOCK_ERROR_S
    )


def _record(
    sent: Transmission, index: int, tone: HeardTone, distance_m: float, fault: ExcessStatus | None, air: Air | None
) -> Excess:
    power_db, directivity_db = sent.sound_powers_db[index], sent.directivities_db[index]
    assert power_db is not None and directivity_db is not None and sent.power_step_db is not None
    excess_db = uncertainty_db = None
    if fault is None and tone.level_db is not None:
        source_db = sent.power_uncertainties_db[index] or 0.0
        excess_db = free_field_level_db(power_db, directivity_db, distance_m) - tone.level_db
        if tone.uncertainty_db is None:
            excess_db -= source_db  # A lower bound has to allow for a weaker source.
        else:
            uncertainty_db = math.hypot(tone.uncertainty_db, source_db)
    return Excess(
        time_s=sent.time_s,
        channel=tone.channel,
        frequency_hz=tone.frequency_hz,
        status=fault or tone.status,
        excess_db=excess_db,
        uncertainty_db=uncertainty_db,
        level_db=tone.level_db if tone.status == "measured" else None,
        fluctuation_db=tone.fluctuation_db,
        band_snr_db=tone.band_snr_db,
        masked=tone.masked and fault is None,
        passes_classic_rule=Tone(tone.frequency_hz, tone.status, band_snr_db=tone.band_snr_db).passes_classic_rule,
        sound_power_db=power_db,
        power_step_db=sent.power_step_db,
        air_db=air.absorption_db_per_m(tone.frequency_hz) * distance_m if air else None,
    )
