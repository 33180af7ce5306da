"""Sets the loudspeaker's drive, from quiet upward."""

import math

import numpy as np

from daemon.config.schema import Config
from daemon.config.source import SourceConfig
from daemon.errors import StationError
from daemon.station.commissioning.dialogue import number
from daemon.station.commissioning.outputs import LOUD_DB, LOUDEST_UNHEARD_DBFS, QUIETEST_DBFS, RISE_DB
from daemon.station.commissioning.recorder import TEST_S, Recorder, Take
from daemon.station.commissioning.visit import Visit
from dsp.decibels import amplitude_ratio, mean_square, power_db
from propagation.free_field import free_field_level_db

_LOUD_RISE_DB = 6.0
_CLOSE_ENOUGH_DB = 1.0
_HIGHEST_PEAK = 0.5  # at the monitor's input, so that the ground and a drift leave it unclipped
_LEVELS_DB = (40, 130)
_BY_EAR_FROM_DB = -36.0


def flat(source: SourceConfig) -> SourceConfig:
    """The source without its equaliser, which depends on sound powers that are not known yet."""
    return source.model_copy(update={"equalise_to_db": None})


def tones_at(source: SourceConfig, drive_dbfs: float, recorder: Recorder, before_s: float = 0) -> Take:
    samples = np.float32(amplitude_ratio(drive_dbfs)) * source.multitone.samples(TEST_S, recorder.sample_rate_hz)
    return recorder.play({source.output: samples}, source.frequencies_hz[-1], before_s)


def highest_drive_dbfs(source: SourceConfig, highest_step_db: float) -> float:
    return math.floor(10 * (-highest_step_db - 20 * math.log10(source.multitone.peak))) / 10


def ask_ceiling_db(visit: Visit) -> float:
    power = visit.config.power
    assert power
    question = (
        f"The power steps are {', '.join(f'{each:g}' for each in power.steps_db)} dB. Which is the highest to allow?"
    )
    return visit.ask("ceiling_db", question, number(0, 60), f"{power.ceiling_db:g}")


def raise_drive(visit: Visit, highest_step_db: float) -> float:
    """Returns the drive at which step 0 has the wanted level at the monitor, or the highest drive that is possible."""
    config, monitor = visit.config, visit.config.monitor
    assert config.source and monitor
    source, configured_db = flat(config.source), _configured_level_db(config)
    question = (
        f"How loud shall step 0 be at the monitor, in dB? The highest step adds {highest_step_db:g} dB, and 1 m from "
        f"the loudspeaker it is about {20 * math.log10(config.distance_m(monitor)):.0f} dB more."
    )
    wanted_db = visit.ask("level_db", question, number(*_LEVELS_DB), f"{np.clip(configured_db, *_LEVELS_DB):.0f}")
    card_limit_dbfs, drive_dbfs = highest_drive_dbfs(source, highest_step_db), QUIETEST_DBFS
    visit.allow_sound()
    with visit.recorder({source.output - 1: amplitude_ratio(0.01 - highest_step_db)}) as recorder:
        while True:
            take = tones_at(source, drive_dbfs, recorder)
            level_db = _level_db(config, take)
            if level_db is None:
                if drive_dbfs + RISE_DB > min(LOUDEST_UNHEARD_DBFS, card_limit_dbfs):
                    raise StationError("the monitor does not hear the loudspeaker; check the amplifier and the cables")
                drive_dbfs += RISE_DB
                continue
            visit.dialogue.say(f"{drive_dbfs:.1f} dBFS gives {level_db:.0f} dB at the monitor.")
            limits_dbfs = {
                "": drive_dbfs + wanted_db - level_db,
                "The sound card can give no more. For more, turn the amplifier up.": card_limit_dbfs,
                "More would overload the monitor. For more, lower its gain and calibrate it again.": (
                    drive_dbfs + 20 * math.log10(_HIGHEST_PEAK / take.peak(monitor)) - highest_step_db
                ),
            }
            reason = min(limits_dbfs, key=limits_dbfs.__getitem__)
            rise_db = min(limits_dbfs[reason] - drive_dbfs, max(_LOUD_RISE_DB, min(2 * RISE_DB, LOUD_DB - level_db)))
            if rise_db < _CLOSE_ENOUGH_DB:
                drive_dbfs, level_db = drive_dbfs + min(rise_db, 0), level_db + min(rise_db, 0)
                break
            if level_db + rise_db > LOUD_DB + 0.5 and not visit.confirm(
                "louder", f"Go up to {level_db + rise_db:.0f} dB?", "yes"
            ):
                reason = ""
                break
            drive_dbfs += rise_db
    if drive_dbfs < QUIETEST_DBFS:
        raise StationError("even the lowest drive is too loud; turn the amplifier down")
    is_as_before = 0 <= drive_dbfs - source.drive_dbfs < _CLOSE_ENOUGH_DB
    drive_dbfs = source.drive_dbfs if is_as_before else math.floor(10 * drive_dbfs + 1e-6) / 10
    visit.tell(f"The drive is {drive_dbfs:g} dBFS, which gives {level_db:.0f} dB at the monitor. {reason}".strip())
    return drive_dbfs


def raise_drive_by_ear(visit: Visit) -> None:
    """Without a monitor nothing can be measured, so the drive rises to the typed one, with a question at each rise."""
    source = visit.config.source
    assert source
    visit.allow_sound()
    limits = {source.output - 1: amplitude_ratio(source.drive_dbfs + 0.01) * source.multitone.peak}
    with visit.recorder(limits) as recorder:
        for below_db in np.arange(_BY_EAR_FROM_DB, 0.1, _LOUD_RISE_DB).tolist():
            tones_at(source, source.drive_dbfs + below_db, recorder)
            if below_db < 0 and not visit.confirm("louder", f"That was {-below_db:g} dB below step 0. Louder?", "yes"):
                raise StationError(
                    "step 0 would be louder than you want; correct source.drive_dbfs and the sound powers"
                )
    if not visit.confirm("heard", "Did the tones come from the loudspeaker?", "yes"):
        raise StationError("check source.output in the config, the amplifier and the cables")
    visit.tell("Without a calibrated monitor microphone the loudspeaker is not measured. Its figures are as typed.")


def _configured_level_db(config: Config) -> float:
    source, monitor = config.source, config.monitor
    assert source and monitor
    levels_db = [
        free_field_level_db(each_db + gain_db, tone.directivity_db, config.distance_m(monitor))
        for tone, each_db, gain_db in zip(source.tones, source.sound_powers_db, source.equaliser_db, strict=True)
    ]
    return 10 * math.log10(sum(map(mean_square, levels_db)))


def _level_db(config: Config, take: Take) -> float | None:
    """The level of all tones at the monitor. None if it hears none of them."""
    source, monitor = config.source, config.monitor
    assert source and monitor
    if take.is_clipped(monitor):
        raise StationError("the monitor is overloaded; turn the amplifier down, or lower the monitor's gain")
    tones = take.tones(monitor, source.frequencies_hz)
    is_heard = any(each.status == "measured" for each in tones)
    if not is_heard and take.level_db(monitor) < LOUD_DB:
        return None
    if not is_heard or any(each.status == "disturbed" for each in tones):  # It may be loud, so count all the sound.
        return take.level_db(monitor)
    return power_db(sum(mean_square(each.level_db) for each in tones if each.level_db is not None))
