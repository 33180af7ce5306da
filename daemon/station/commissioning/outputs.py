"""The step that finds which output reaches the loudspeaker, and which one the charge injection.

Every output plays a tone of its own, from far below hearing upward, and stops rising once its way is clear. Sound
through the air is weaker at the far microphones than at the monitor, or later. An injected tone is alike at all inputs.
"""

import math
from collections.abc import Sequence

import numpy as np

from daemon.config.schema import Config
from daemon.config.suggestions import one_of
from daemon.errors import StationError
from daemon.station.commissioning.config_file import Edits
from daemon.station.commissioning.devices import card_of
from daemon.station.commissioning.recorder import TEST_S, Recorder
from daemon.station.commissioning.visit import Visit
from dsp import excitation
from dsp.decibels import amplitude_ratio
from dsp.tones.detector import Tone

QUIETEST_DBFS, LOUDEST_UNHEARD_DBFS, RISE_DB = -100.0, -30.0, 10.0
LOUD_DB = 80.0  # At the monitor. No rise beyond this level is made without a question.
_MOST_OUTPUTS = 16
_SPACING_HZ = 23  # No harmonic of one tone, and little of the mains hum, falls on another.
_CLEAR_DB = 0.2  # the uncertainty of a tone that stands well above the noise
_STEADY_DB = 1.0
_ALIKE_WITHIN_DB = 12.0


def find_outputs(visit: Visit) -> None:
    config, source, injection = visit.config, visit.config.loudspeaker, visit.config.charge_injection
    if source and not visit.has_calibrated_monitor:
        visit.tell("Without a calibrated monitor microphone, the outputs are taken as typed.")
        return
    visit.allow_sound()
    card = card_of(visit)
    typed = [each.output for each in (source, injection) if each]
    outputs = sorted({*typed, *range(1, 1 + (0 if card.converts_channels else min(card.outputs, _MOST_OUTPUTS)))})
    loudest_dbfs = min(LOUDEST_UNHEARD_DBFS, injection.drive_dbfs) if injection and not source else LOUDEST_UNHEARD_DBFS
    visit.dialogue.say("Each output plays a quiet tone that rises until a microphone has it ...")
    with visit.recorder({each - 1: amplitude_ratio(loudest_dbfs + 0.01) for each in outputs}) as recorder:
        heard = _rise(config, recorder, outputs, loudest_dbfs, len(typed))

    by_air = [output for output, tones in heard.items() if _differs_between_inputs(tones)]
    injected = [output for output, tones in heard.items() if _is_alike_at_all_inputs(tones)]
    edits: Edits = {}
    if source:
        candidates = by_air or [each for each in heard if each not in injected] or list(heard)
        advice = "Check the amplifier's power and gain, the cables, and the monitor"
        output = edits["source", "output"] = _choose(visit, "the loudspeaker", candidates, advice)
        heard.pop(output)
    if injection:
        candidates = [each for each in heard if each not in by_air] or list(heard)
        advice = "Check its cable and its relay, or remove [charge_injection] from the config"
        edits["charge_injection", "output"] = _choose(visit, "charge injection", candidates, advice)
    visit.change(edits)


def _rise(
    config: Config, recorder: Recorder, outputs: Sequence[int], loudest_dbfs: float, wanted: int
) -> dict[int, list[Tone]]:
    """For each output that was heard, its tone at every microphone, relative to full scale."""
    tones_hz = config.source.frequencies_hz if config.source else [1000.0]
    middle_hz = min(tones_hz, key=lambda each: abs(np.log(each / 700)))
    frequencies_hz = {output: middle_hz + _SPACING_HZ * index for index, output in enumerate(outputs)}
    heard: dict[int, list[Tone]] = {}
    background_db = math.inf
    if recorder.switch:
        recorder.switch.set(True)
    for drive_dbfs in np.arange(QUIETEST_DBFS, loudest_dbfs + 1e-6, RISE_DB).tolist():
        rising = {output: each_hz for output, each_hz in frequencies_hz.items() if output not in heard}
        gain = np.float32(amplitude_ratio(drive_dbfs))
        signals = {each: gain * excitation.tone(hz, TEST_S, recorder.sample_rate_hz) for each, hz in rising.items()}
        take = recorder.play(signals, max(rising.values()))
        at_inputs = [take.tones(each, list(rising.values()), 0.0) for each in config.microphones]
        if config.monitor and take.is_clipped(config.monitor):
            raise StationError("the monitor is overloaded by a very weak signal; turn the amplifier down")
        count_before = len(heard)
        for output, tones in zip(rising, zip(*at_inputs, strict=True), strict=True):
            if _is_settled(config, tones, is_last=drive_dbfs + RISE_DB > loudest_dbfs):
                heard[output] = list(tones)
        level_db = take.level_db(config.monitor) if config.monitor else -math.inf
        background_db = min(background_db, level_db)
        # Noise may hide a tone from the detector, but its output must not go on rising.
        is_loud = level_db > max(LOUD_DB, background_db + RISE_DB) and len(heard) == count_before
        if is_loud or len(heard) >= wanted:
            break
    return heard


def _is_settled(config: Config, tones: Sequence[Tone], is_last: bool) -> bool:
    """Whether a microphone has the tone, and either its way is clear or it must not get louder."""
    if all(each.status != "measured" for each in tones):
        return False
    if monitor := config.monitor:
        level_dbfs = tones[config.microphones.index(monitor)].level_db
        is_last |= level_dbfs is not None and level_dbfs + monitor.full_scale_db > LOUD_DB - RISE_DB
    is_clear = any(each.uncertainty_db is not None and each.uncertainty_db < _CLEAR_DB for each in tones)
    return is_last or (is_clear and (_differs_between_inputs(tones) or _is_alike_at_all_inputs(tones)))


def _is_alike_at_all_inputs(tones: Sequence[Tone]) -> bool:
    """Sound that reaches a far microphone late is not steady there, so its level is uncertain."""
    is_steady = all(each.uncertainty_db is not None and each.uncertainty_db < _STEADY_DB for each in tones)
    return is_steady and not _differs_between_inputs(tones)


def _differs_between_inputs(tones: Sequence[Tone]) -> bool:
    """A tone below the noise has an upper bound as its level. Digital silence has none."""
    highest_db = max(each.level_db for each in tones if each.status == "measured" and each.level_db is not None)
    known = [each for each in tones if each.status in ("measured", "below_noise")]
    return any(each.level_db is None or each.level_db < highest_db - _ALIKE_WITHIN_DB for each in known)


def _choose(visit: Visit, what: str, candidates: list[int], advice: str) -> int:
    """The question has no default. A mistake would send the strong stimulus of charge injection to the loudspeaker."""
    if not candidates:
        raise StationError(f"no output reaches {what}. {advice}")
    output, answers = candidates[0], [str(each) for each in candidates]
    if len(candidates) > 1:
        question = f"Outputs {' and '.join(answers)} cannot be told apart. Follow the cables: which one is for {what}?"
        output = visit.ask(f"output.{what.split()[-1]}", question, lambda text: int(one_of(text, answers)))
    visit.tell(f"Output {output} reaches {what}.")
    return output
