"""The steps of a visit in their order, and which of them are done."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pydantic import BaseModel, ValidationError

from acquisition.clock import is_plausible
from acquisition.errors import AcquisitionError
from daemon.config.schema import Config
from daemon.config.suggestions import one_of
from daemon.errors import StationError
from daemon.station.commissioning.devices import find_card, find_instruments
from daemon.station.commissioning.first_shot import play_first_shot, take_baselines
from daemon.station.commissioning.loudspeaker import set_up_loudspeaker
from daemon.station.commissioning.microphones import calibrate
from daemon.station.commissioning.outputs import find_outputs
from daemon.station.commissioning.record import Done, write_record
from daemon.station.commissioning.visit import Visit
from daemon.storage.atomic_files import replace_file

PROGRESS_FILE = "commissioning.json"
_ONE_VISIT_S = 12 * 3600
_MICROPHONE = "microphone "


@dataclass(frozen=True)
class Step:
    """A step is done again when the parts of the config in `settings` have changed, or a step in `after` was done."""

    name: str
    title: str
    run: Callable[[Visit], None]
    settings: object
    after: Sequence[str] = ()

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self.settings).encode()).hexdigest()[:16]


class Progress(BaseModel):
    done: dict[str, Done] = {}


def lead(visit: Visit, redo: Sequence[str] = ()) -> Path:
    """Do the steps that are not done. Returns the path of the record."""
    if not is_plausible(visit.bench.clock.now_s()):
        raise StationError("the computer's clock is wrong; set it first")
    path, progress = visit.folder / PROGRESS_FILE, Progress()
    with suppress(FileNotFoundError, ValidationError):
        progress = Progress.model_validate_json(path.read_bytes())
    names = [each.name for each in _steps(visit.config, progress)]
    for name in _to_redo(redo, names):
        progress.done.pop(name, None)
    for index, name in enumerate(names):
        title = f"Step {index + 1} of {len(names)}: {_step(name, visit.config, progress).title}"
        if _is_done(name, visit.config, progress):
            visit.dialogue.begin(name, f"{title} (done)")
        else:
            _do(visit, name, title, progress)
        # A microphone may have been found on the input of one that was done at an earlier visit.
        if not all(_is_done(each, visit.config, progress) for each in names[:index]):
            return lead(visit)
    return write_record(visit, [progress.done[name] for name in names])


def _is_done(name: str, config: Config, progress: Progress) -> bool:
    return name in progress.done and progress.done[name].fingerprint == _step(name, config, progress).fingerprint


def _do(visit: Visit, name: str, title: str, progress: Progress) -> None:
    visit.dialogue.begin(name, title)
    outdated = [name, *(each.name for each in _steps(visit.config, progress) if name in each.after)]
    progress.done = {key: each for key, each in progress.done.items() if key not in outdated}
    replace_file(visit.folder / PROGRESS_FILE, progress.model_dump_json(indent=1))
    visit.notes = []
    try:
        _step(name, visit.config, progress).run(visit)
    except (StationError, AcquisitionError) as error:
        raise StationError(f"{str(error).rstrip('.')}.\nRun the command again to go on from the step {name}") from None
    finally:
        visit.store.commit()
    step, now_s = _step(name, visit.config, progress), visit.bench.clock.now_s()  # with the config that it left
    progress.done[name] = Done(title=step.title, time_s=now_s, fingerprint=step.fingerprint, notes=visit.notes)
    replace_file(visit.folder / PROGRESS_FILE, progress.model_dump_json(indent=1))


def _to_redo(wanted: Sequence[str], names: Sequence[str]) -> Iterator[str]:
    microphones = [each for each in names if each.startswith(_MICROPHONE)]
    groups = {each.removeprefix(_MICROPHONE): [each] for each in microphones}
    groups |= {each: [each] for each in names if each not in microphones} | {"microphones": microphones}
    try:
        for name in wanted:
            yield from names if name == "all" else groups[one_of(name.removeprefix(_MICROPHONE), groups)]
    except ValueError as error:
        raise StationError(f"--redo: {error}") from None


def _step(name: str, config: Config, progress: Progress) -> Step:
    return next(each for each in _steps(config, progress) if each.name == name)


def _steps(config: Config, progress: Progress) -> Iterator[Step]:
    source, injection, monitor = config.loudspeaker, config.charge_injection, config.monitor
    yield Step("card", "find the sound card", find_card, (config.audio.device, config.audio.sample_rate_hz))
    if instruments := config.weather.instruments:
        settings = [(each.name, each.model, each.port, each.baud) for each in instruments]
        yield Step("instruments", "find the weather instruments", find_instruments, settings)
    microphones = [_MICROPHONE + each.name for each in config.microphones]
    for step_name, each in zip(microphones, config.microphones, strict=True):
        run = partial(_calibrate, name=each.name, progress=progress)
        yield Step(
            step_name, f"find and calibrate {each.name}", run, (each.input, each.full_scale_db, each.serial_number)
        )
    at_monitor = [_MICROPHONE + monitor.name] if monitor else []
    if source or injection:
        outputs = [each.output for each in (source, injection) if each]
        yield Step("outputs", "find the outputs", find_outputs, outputs, at_monitor)
    if source and config.power:
        tones = [(each.frequency_hz, each.sound_power_db + each.directivity_db) for each in source.tones]
        placement = monitor and config.monitor_placement
        settings_of_source = tones, source.drive_dbfs, source.equalise_to_db, config.power.highest_step_db, placement
        after = ["outputs", *at_monitor]
        title = "set the drive and measure the loudspeaker"
        yield Step("loudspeaker", title, set_up_loudspeaker, settings_of_source, after)
    if injection:
        yield Step(
            "baselines", "take the baselines", take_baselines, injection.frequencies_hz, ["outputs", *microphones]
        )
    if source and not config.link:
        yield Step("shot", "play a first shot", play_first_shot, (), ["loudspeaker", "baselines", *microphones])


def _calibrate(visit: Visit, name: str, progress: Progress) -> None:
    """An input counts as taken only if its microphone was found there in the last hours."""
    done, now_s = progress.done, visit.bench.clock.now_s()
    found = {key for key, each in done.items() if now_s - each.time_s < _ONE_VISIT_S}
    sensitivities = visit.sensitivities
    others = [each for each in visit.config.microphones if _MICROPHONE + each.name in found]
    calibrate(visit, name, {each.input: each.name for each in others if sensitivities.is_calibrated(each)})
