"""`farfield commission`"""

import logging
import os
import shutil
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.common import ConfigArgument, JsonOption, log_to_stderr
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.config.schema import Config
    from daemon.station.commissioning.dialogue import Dialogue
    from daemon.station.commissioning.visit import Visit

_REDO_HELP = "Repeat a step: card, instruments, microphones or one's name, outputs, loudspeaker, baselines, shot, all."


def commission(
    config_path: ConfigArgument,
    redo: Annotated[list[str] | None, typer.Option(metavar="STEP", help=_REDO_HELP)] = None,
    answer: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Answer a question in advance, such as sound=yes.")
    ] = None,
    defaults: Annotated[
        bool, typer.Option("--defaults", help="Take each question's default. The one before any sound has none.")
    ] = False,
    simulate: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Practise on simulated devices, with a copy of CONFIG in DIR.")
    ] = None,
    hardware: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --simulate: how the hardware differs from CONFIG.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**63 - 1, help="With --simulate: the weather's seed.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Set a station up on site, step by step. Run it again to go on after a stop."""
    from daemon.cli.dialogue import ConsoleDialogue
    from daemon.station.commissioning.plan import lead

    if not simulate and (hardware or seed is not None):
        raise StationError("--hardware and --seed need --simulate")
    dialogue = ConsoleDialogue(answer or [], defaults, as_json)
    log_to_stderr(logging.ERROR)
    opening = _simulated(config_path, dialogue, simulate, hardware, seed) if simulate else _real(config_path, dialogue)
    # Each of these must close the card, also in a script that ignores Ctrl-C.
    before = {
        each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    try:
        with opening as visit:
            record = lead(visit, redo or [])
    except KeyboardInterrupt:
        raise StationError("stopped; run the command again to go on") from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    dialogue.begin("record", f"The station is commissioned. The record is {record}")
    if simulate:
        dialogue.say(f"Next: farfield simulate {visit.file.path} --data {simulate}")
    else:
        dialogue.say(f"Next: start the station with `farfield run {config_path}`, or with its service.")


@contextmanager
def _real(config_path: Path, dialogue: "Dialogue") -> Iterator["Visit"]:
    from daemon.config.loading import load_config
    from daemon.station.commissioning.bench import RealBench
    from daemon.station.commissioning.config_file import ConfigFile
    from daemon.station.commissioning.visit import Visit
    from daemon.storage.store.folder import is_in_use, own_store

    folder = load_config(config_path).station.data_dir
    file = ConfigFile(config_path, folder)
    file.require_writable()
    if is_in_use(folder):
        raise StationError(f"a station is running on {folder}; stop it first, since this needs its devices")
    if folder.exists() and folder.stat().st_uid != os.geteuid():
        raise StationError(f"run this as the owner of {folder}, or the station could not use the files that it makes")
    with own_store(folder, file.config.station.name, simulated=False) as store:
        yield Visit(file, RealBench(file.config), dialogue, store)


@contextmanager
def _simulated(
    config_path: Path, dialogue: "Dialogue", folder: Path, hardware: Path | None, seed: int | None
) -> Iterator["Visit"]:
    from daemon.config.loading import load_config, load_toml
    from daemon.simulation.bench import simulated_bench
    from daemon.simulation.hardware import Deviations
    from daemon.station.commissioning.config_file import ConfigFile
    from daemon.station.commissioning.visit import Visit

    def adapt(config: "Config") -> "Config":
        prediction = config.prediction.model_copy(update={"models": []})  # They would take longer than the visit.
        return config.model_copy(update={"prediction": prediction})

    copy, deviations = folder / "simulated.toml", load_toml(hardware, Deviations) if hardware else None
    with simulated_bench(load_config(config_path), folder, seed, deviations) as (bench, store):
        if not copy.exists():
            shutil.copy(config_path, copy)
            copy.chmod(0o600)
        yield Visit(ConfigFile(copy, folder, adapt), bench, dialogue, store)
