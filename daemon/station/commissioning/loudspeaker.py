"""The step that sets the drive and measures the loudspeaker: each tone at each power step, and its harmonics."""

import math
from collections.abc import Sequence

import numpy as np

from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.measuring.shot.signals import Signals
from daemon.station.commissioning.config_file import Edits
from daemon.station.commissioning.drive import ask_ceiling_db, flat, raise_drive, raise_drive_by_ear, tones_at
from daemon.station.commissioning.recorder import TEST_S, Recorder, Take
from daemon.station.commissioning.reflection import as_config, ask_temperature_c, find_reflection, sweep
from daemon.station.commissioning.visit import Visit
from dsp import excitation
from dsp.decibels import amplitude_ratio, mean_square
from dsp.tones.detector import Tone
from propagation.air import Air
from propagation.free_field import free_field_level_db
from propagation.ground.nearby import Floats

_BACKGROUND_S = 2.5
_NOISIEST_DB = 1.0
_CENTRE_M = 0.1  # how well the distance from the loudspeaker's acoustic centre is known
_AIM_DB = 0.2  # The monitor does not stand exactly in the direction of the receiver.
_MOST_COMPRESSION_DB = 3.0
_HARMONICS, _SAME_TONE_HZ = range(2, 6), 2.0
_DOUBTFUL_DB = 1.5


def set_up_loudspeaker(visit: Visit) -> None:
    config, source, monitor = visit.config, visit.config.source, visit.config.monitor
    assert source and config.power
    if monitor is None or not visit.has_calibrated_monitor:
        if source.powers_are_examples:
            calibrate = f"calibrate it with --redo {monitor.name}" if monitor else "add one"
            raise StationError(
                f"only a calibrated monitor microphone can measure the loudspeaker. Either {calibrate}, or type a "
                "laboratory's sound powers into the config and remove source.powers_are_examples"
            )
        raise_drive_by_ear(visit)
        return
    visit.dialogue.say(
        f"The monitor must stand toward the receiver, {config.monitor_placement.distance_m:g} m from the front of the "
        f"loudspeaker and {config.monitor_placement.microphone_height_m:g} m above the ground, as the config says."
    )
    ceiling_db, temperature_c = ask_ceiling_db(visit), ask_temperature_c(visit)
    drive_dbfs = raise_drive(visit, max(each for each in config.power.steps_db if each <= ceiling_db))
    drive: Edits = {("source", "drive_dbfs"): drive_dbfs, ("power", "ceiling_db"): ceiling_db}

    with visit.recorder(
        {source.output - 1: amplitude_ratio(drive_dbfs + 0.01) * flat(source).multitone.peak}
    ) as recorder:
        response = sweep(config, drive_dbfs, recorder)
        tones = _clean_tones(config, tones_at(flat(source), drive_dbfs, recorder, _BACKGROUND_S))
    fit = find_reflection(visit, response, temperature_c)
    gains_db = [fit.reflection.gain_db(each_hz, temperature_c) for each_hz in source.frequencies_hz]
    spreading_db = -free_field_level_db(0, 0, config.distance_m(monitor))
    powers_db = (_levels_db(tones) + spreading_db - gains_db).tolist()
    edits = drive | _power_edits(config, drive_dbfs, powers_db) | {("source", "reflection"): as_config(config, fit)}

    compressions_db, harmonics = _measure_steps(visit, visit.file.prepare(edits).config, _levels_db(tones), edits)
    uncertainties_db = [
        _uncertainty_db(config, *each) for each in zip(tones, fit.uncertainties_db, harmonics, strict=True)
    ]
    for index, uncertainty_db in enumerate(uncertainties_db):
        edits["source", "tones", index, "uncertainty_db"] = round(uncertainty_db, 2)
        points = [[step_db, round(float(each[index]), 2) + 0.0] for step_db, each in compressions_db.items()]
        edits["source", "tones", index, "compression_db"] = points or None
    if source.check_frequency_hz not in source.frequencies_hz:  # Between the tones, the level is not known.
        nearest_hz = min(source.frequencies_hz, key=lambda each: abs(each - source.check_frequency_hz))
        edits["source", "check_frequency_hz"] = nearest_hz

    headers = ["Hz", "at the monitor (dB)", "ground (dB)", "L_W + D (dB)", "± (dB)", "harmonics on it (%)"]
    columns = [_levels_db(tones).tolist(), gains_db, powers_db, uncertainties_db, [100 * each for each in harmonics]]
    columns += [each.tolist() for each in compressions_db.values()]
    rows = [[f"{each_hz:g}", *values] for each_hz, *values in zip(source.frequencies_hz, *columns, strict=True)]
    visit.show([*headers, *(f"compression at {each:g} dB" for each in compressions_db)], rows)
    if doubtful := [row[0] for row, each_db in zip(rows, uncertainties_db, strict=True) if each_db > _DOUBTFUL_DB]:
        visit.tell(
            f"The level at {', '.join(doubtful)} Hz is uncertain. A dip of the ground is smaller with the monitor "
            "nearer or higher, and harmonics are weaker at a lower level."
        )
    if visit.offer(edits, "powers"):
        return
    if source.powers_are_examples:
        raise StationError("the config still has example sound powers")
    visit.tell("The typed sound powers are kept. The station holds them against the monitor at every shot.")
    drive["power", "ceiling_db"] = edits["power", "ceiling_db"]
    visit.change(drive | {("source", "powers_at_dbfs"): source.measured_at_dbfs})


def _power_edits(config: Config, drive_dbfs: float, powers_db: Sequence[float]) -> Edits:
    """Only L_W + D is measured. A typed directivity is kept, and an example is removed."""
    assert config.source
    are_examples = config.source.powers_are_examples
    edits: Edits = {("source", "powers_at_dbfs"): drive_dbfs, ("source", "powers_are_examples"): None}
    for index, (tone, power_db) in enumerate(zip(config.source.tones, powers_db, strict=True)):
        directivity_db = 0 if are_examples else tone.directivity_db
        edits["source", "tones", index, "sound_power_db"] = round(power_db - directivity_db, 2)
        edits["source", "tones", index, "directivity_db"] = directivity_db or None
    return edits


def _measure_steps(
    visit: Visit, config: Config, flat_db: Floats, edits: Edits
) -> tuple[dict[float, Floats], list[float]]:
    """Each tone's compression at each step, and the share of harmonics in it. It may lower the ceiling in `edits`.

    `config` has the new drive and powers. `flat_db` are the monitor's levels at step 0 without the equaliser.
    """
    source, power = config.source, config.power
    assert source and power
    allowed_db, compressions_db = visit.allowed_step_db(config), dict[float, Floats]()
    linear_db, highest_db = flat_db + source.equaliser_db, 0.0
    if allowed_db < power.highest_step_db:
        visit.tell(f"Steps above {allowed_db:g} dB are not measured: it is quiet time, or the clock is not trusted.")
    with visit.recorder(Signals(config).peak_limits, config) as recorder:
        for step_db in [each for each in power.steps_db if each <= allowed_db]:
            if not step_db and source.equalise_to_db is None:
                continue
            level_db = 10 * math.log10(sum(map(mean_square, linear_db + step_db)))
            if not visit.confirm("steps", f"Play step {step_db:g}, with {level_db:.0f} dB at the monitor?", "yes"):
                if not step_db:
                    raise StationError("step 0 would be louder than you want; lower source.equalise_to_db")
                edits["power", "ceiling_db"] = highest_db
                break
            take = tones_at(source, source.drive_dbfs + step_db - 0.01, recorder)
            compression_db = linear_db + step_db - 0.01 - _levels_db(_clean_tones(config, take))
            if step_db and np.median(compression_db) > _MOST_COMPRESSION_DB:
                visit.tell(
                    f"Step {step_db:g} is compressed by {np.median(compression_db):.1f} dB, so it is not allowed."
                )
                edits["power", "ceiling_db"] = highest_db
                break
            highest_db = step_db
            compressions_db |= {step_db: compression_db} if step_db else {}
        levels_db = linear_db + highest_db - compressions_db.get(highest_db, 0)
        return compressions_db, _harmonics(config, recorder, highest_db, levels_db)


def _harmonics(config: Config, recorder: Recorder, step_db: float, levels_db: Floats) -> list[float]:
    """Play each tone alone whose harmonics fall on other tones. The amplitudes add in the worst case."""
    source, monitor = config.source, config.monitor
    assert source and monitor
    tones_hz, shares = source.frequencies_hz, [0.0] * len(source.tones)
    for tone_hz, gain_db in zip(tones_hz, source.equaliser_db, strict=True):
        hit = [
            index
            for index, other_hz in enumerate(tones_hz)
            if any(abs(order * tone_hz - other_hz) <= _SAME_TONE_HZ for order in _HARMONICS)
        ]
        if not hit:
            continue
        amplitude = np.float32(amplitude_ratio(source.drive_dbfs + step_db + gain_db - 0.01))
        samples = amplitude * excitation.tone(tone_hz, TEST_S, recorder.sample_rate_hz)
        found = recorder.play({source.output: samples}, tones_hz[-1]).tones(monitor, tones_hz)
        for index in hit:
            if found[index].status == "measured" and (level_db := found[index].level_db) is not None:
                shares[index] += amplitude_ratio(level_db - levels_db[index])
    return shares


def _clean_tones(config: Config, take: Take) -> list[Tone]:
    assert config.source and config.monitor
    tones = take.tones(config.monitor, config.source.frequencies_hz)
    bad = [each for each in tones if each.uncertainty_db is None or each.uncertainty_db > _NOISIEST_DB]
    if bad:
        listed = ", ".join(f"{each.frequency_hz:g} Hz ({each.status.replace('measured', 'noisy')})" for each in bad)
        raise StationError(
            f"the monitor cannot measure {listed.replace('_', ' ')}. Choose another level, wait for less noise, or "
            "remove tones that the loudspeaker cannot play"
        )
    return tones


def _levels_db(tones: Sequence[Tone]) -> Floats:
    return np.array([each.level_db for each in tones], dtype=float)


def _uncertainty_db(config: Config, tone: Tone, ground_db: float, harmonics: float) -> float:
    """Without the monitor's calibration, which the station adds at each shot."""
    assert config.monitor
    distance_m = config.distance_m(config.monitor)
    air_db = Air(15, 50).absorption_db_per_m(tone.frequency_hz) * distance_m
    centre_db, harmonics_db = 20 * math.log10(1 + _CENTRE_M / distance_m), 20 * math.log10(1 + harmonics)
    return min(40, math.hypot(tone.uncertainty_db or 0, ground_db, centre_db, _AIM_DB, air_db, harmonics_db))
