"""From what was sent and what was heard to excess attenuation."""

import math
from dataclasses import dataclass

from daemon.config.shots import ToneConfig
from daemon.records import Check, Excess, ExcessStatus
from dsp.tones.detector import Tone
from propagation.air import Air
from propagation.free_field import free_field_level_db


@dataclass(frozen=True)
class Emission:
    """One tone as it left the source. `faulty` is set if a check of the source speaks against it."""

    power_step_db: float
    sound_power_db: float
    directivity_db: float
    uncertainty_db: float = 0.0
    faulty: bool = False


@dataclass(frozen=True)
class Reception:
    """One tone as one microphone heard it."""

    channel: str
    distance_m: float
    tone: Tone
    faulty: bool = False


def emission(tone: ToneConfig, step_db: float, gain_db: float, check: Check | None, tolerance_db: float) -> Emission:
    """`gain_db` is the step and the equaliser. `check` is the monitor's verdict on this tone, if there is a monitor."""
    nominal_db = tone.sound_power_db + gain_db
    if check is None:
        return Emission(step_db, nominal_db, tone.directivity_db)
    if check.status == "failed":
        return Emission(step_db, nominal_db, tone.directivity_db, faulty=True)
    if check.deviation_db is None or check.uncertainty_db is None:
        return Emission(step_db, nominal_db, tone.directivity_db, uncertainty_db=tolerance_db)
    return Emission(step_db, nominal_db + check.deviation_db, tone.directivity_db, check.uncertainty_db)


def excess_record(slot_s: float, sent: Emission, heard: Reception, air: Air | None) -> Excess:
    tone = heard.tone
    status: ExcessStatus = tone.status
    if heard.faulty or (tone.status == "below_noise" and tone.level_db is None):
        status = "microphone_fault"
    elif sent.faulty:
        status = "source_fault"

    excess_db = uncertainty_db = None
    if status == tone.status and tone.level_db is not None:
        excess_db = free_field_level_db(sent.sound_power_db, sent.directivity_db, heard.distance_m) - tone.level_db
        if tone.uncertainty_db is None:
            excess_db -= sent.uncertainty_db  # A lower bound has to allow for a weaker source.
        else:
            uncertainty_db = math.hypot(tone.uncertainty_db, sent.uncertainty_db)
    return Excess(
        time_s=slot_s,
        channel=heard.channel,
        frequency_hz=tone.frequency_hz,
        status=status,
        excess_db=excess_db,
        uncertainty_db=uncertainty_db,
        level_db=tone.level_db if tone.status == "measured" else None,
        fluctuation_db=tone.fluctuation_db,
        band_snr_db=tone.band_snr_db,
        passes_classic_rule=tone.passes_classic_rule,
        sound_power_db=sent.sound_power_db,
        power_step_db=sent.power_step_db,
        air_db=air.absorption_db_per_m(tone.frequency_hz) * heard.distance_m if air else None,
    )
