"""The step that calibrates a microphone. The calibrator's tone also shows which input the microphone is on."""

from collections.abc import Iterator, Mapping

from daemon.config.site import CALIBRATOR_LEVELS_DB
from daemon.config.suggestions import one_of
from daemon.errors import StationError
from daemon.measuring.calibration.calibrator import SteadyReading, calibration_record, is_clipping, pure_tone
from daemon.station.commissioning.config_file import Edits
from daemon.station.commissioning.dialogue import number
from daemon.station.commissioning.recorder import Recorder
from daemon.station.commissioning.visit import Visit
from dsp.levels.meter import Levels, Meter

_PATIENCE_S = 1800  # to walk to the far end of the path and back
_WEAKEST_DBFS = -90.0
_HINT_AFTER_S = 20


def calibrate(visit: Visit, name: str, taken: Mapping[int, str]) -> None:
    """`taken` has the inputs on which other microphones have been found."""
    if visit.calibrator_db is None:
        question = "Which level does the calibrator give on these microphones, in dB? See its certificate."
        visit.calibrator_db = visit.ask("calibrator_db", question, number(*CALIBRATOR_LEVELS_DB))
    visit.hold_silence()
    question = f"Put the calibrator on {name}, set to {visit.calibrator_db:g} dB. Then answer ready, or skip."
    if (
        visit.ask(f"calibrate.{name}", question, lambda text: one_of(text.lower(), ["ready", "skip"]), "ready")
        == "skip"
    ):
        visit.tell(f"{name} was not calibrated. Its input and its sensitivity are as typed.")
        return
    visit.bench.expect_calibrator(name)
    with visit.recorder({}) as recorder:
        found, frequency_hz, level_dbfs = _read_calibrator(visit, recorder, name, taken)

    microphones = visit.config.microphones
    index = [each.name for each in microphones].index(name)
    old, full_scale_db = microphones[index], round(visit.calibrator_db - level_dbfs, 2)
    visit.tell(
        f"{name} is on input {found}. On {visit.calibrator_db:g} dB at {frequency_hz} Hz it read "
        f"{level_dbfs + old.full_scale_db:.2f} dB, so its full_scale_db is {full_scale_db:.2f}."
    )
    # The reading is kept even if the change is declined, so that the station knows that the config is wrong.
    tone, now_s = (frequency_hz, level_dbfs + old.full_scale_db), visit.bench.clock.now_s()
    visit.store.add(calibration_record(visit.config, visit.store, old, now_s, tone, visit.calibrator_db))
    visit.sensitivities.note_calibration(old.model_copy(update={"input": found}), full_scale_db)
    edits: Edits = {
        ("microphones", other, "input"): old.input for other, each in enumerate(microphones) if each.input == found
    }
    visit.change(
        edits | {("microphones", index, "input"): found, ("microphones", index, "full_scale_db"): full_scale_db}
    )


def _read_calibrator(visit: Visit, recorder: Recorder, name: str, taken: Mapping[int, str]) -> tuple[int, int, float]:
    """The input, the frequency and the level relative to full scale."""
    reading, source, told = SteadyReading(), None, set[str]()
    for time_s, levels in _each_second(recorder):
        tones = {number: tone for number, each in enumerate(levels, 1) if (tone := pure_tone(each))}
        # The calibrator's tone may also leak into other inputs.
        found = max(tones, key=lambda number: tones[number][1], default=None)
        hint = None
        if found is None or tones[found][1] < _WEAKEST_DBFS:
            source = None
            if time_s > _HINT_AFTER_S:
                hint = "No input has a pure tone of 1 kHz or 250 Hz. Check the calibrator, the cable and the gain."
        elif found in taken:
            source, hint = None, f"The calibrator sounds on the input of {taken[found]}. Move it to {name}."
        elif is_clipping(tones[found][1]):
            raise StationError(
                f"the calibrator overloads input {found}; lower that input's gain, or the calibrator's level"
            )
        else:
            reading = reading if source == found else SteadyReading()
            source, (frequency_hz, level_dbfs) = found, tones[found]
            if (steady_dbfs := reading.add(time_s, level_dbfs)) is not None:
                return found, frequency_hz, steady_dbfs
        if hint and hint not in told:
            told.add(hint)
            visit.dialogue.say(hint)
        if time_s > _PATIENCE_S:
            break
    raise StationError(f"no steady calibrator was detected on {name} in {_PATIENCE_S // 60} minutes")


def _each_second(recorder: Recorder) -> Iterator[tuple[float, list[Levels]]]:
    meter, frames, all_frames = None, 0, 0
    for block in recorder.listen():
        meter = meter or Meter(block.sample_rate_hz, [0.0] * block.samples.shape[1])
        meter.add(block.samples)
        frames, all_frames = frames + len(block.samples), all_frames + len(block.samples)
        if frames >= block.sample_rate_hz:
            frames = 0
            yield all_frames / block.sample_rate_hz, meter.take()
