"""`farfield calibrate`. The running station measures; this command keeps the session open and shows the results."""

import select
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.common import (
    JsonOption,
    StationArgument,
    StationDataOption,
    data_folder,
    print_json_lines,
    stop_on_signals,
)
from daemon.config.suggestions import one_of
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.records import Calibration
    from daemon.storage.store.store import Store

_POLL_S = 0.25
_ANSWER_WITHIN_S = 2.0


def calibrate(
    config_path: StationArgument = None,
    data_dir: StationDataOption = None,
    channel: Annotated[list[str] | None, typer.Option(help="A microphone to wait for. By default all.")] = None,
    minutes: Annotated[float, typer.Option(min=0, max=480, help="Give up after this long.")] = 60,
    as_json: JsonOption = False,
    level_db: Annotated[
        float | None,
        typer.Option(
            help="The calibrator's level, by its certificate. By default calibration.level_db, or it is asked for."
        ),
    ] = None,
) -> None:
    """Silence the loudspeaker, exclude this time from the results, and read a calibrator on each microphone."""
    from daemon.measuring.calibration.calibrator import CALIBRATION_HOLD_FILE, CALIBRATOR_LEVEL_FILE
    from daemon.records import Calibration
    from daemon.storage.atomic_files import replace_file
    from daemon.storage.store.folder import CALIBRATION_FILE, is_in_use, locked
    from daemon.storage.store.formats import as_json as json_of
    from daemon.storage.store.saved_state import Marker
    from daemon.storage.store.store import STORE_FILE, Store

    folder = data_folder(config_path, data_dir)
    with Store(folder / STORE_FILE) as store:
        if not is_in_use(folder):
            raise StationError(f"no station is running on {folder}; start it first, since it measures the calibrator")
        waiting, drifted = _chosen(store, channel), set[str]()
        level_db = _calibrator_db(level_db, config_path, store)
        last_id, deadline_s = store.last_id(Calibration), time.monotonic() + 60 * minutes
        with locked(folder / CALIBRATION_FILE, "another calibration is under way"), stop_on_signals() as stop:
            replace_file(folder / CALIBRATOR_LEVEL_FILE, str(level_db))
            Marker(folder / CALIBRATION_HOLD_FILE).set(True)  # In case the station restarts before it notices the lock.
            print(
                f"The loudspeaker is silent. Put the {level_db:g} dB calibrator on {', '.join(waiting)}, in turn.",
                file=sys.stderr,
            )
            while waiting and time.monotonic() < deadline_s and is_in_use(folder) and not stop.wait(_POLL_S):
                for entry in store.after(Calibration, last_id):
                    last_id, name = entry.id, entry.record.channel
                    if entry.record.nominal_db != level_db:
                        continue  # It was read before the station noticed this session.
                    waiting = [each for each in waiting if each != name]
                    drifted = drifted | {name} if entry.record.status == "drifted" else drifted - {name}
                    if as_json:
                        print_json_lines([json_of(entry)])
                    else:
                        print(_describe(entry.record))
                    sys.stdout.flush()
            (folder / CALIBRATOR_LEVEL_FILE).unlink(missing_ok=True)
    if waiting:
        hint = "It must give 1 kHz or 250 Hz, and must not overload the input"
        raise StationError(f"no steady calibrator was detected on {', '.join(waiting)}. {hint}")
    if drifted:
        names = ", ".join(sorted(drifted))
        raise StationError(f"the calibration of {names} failed. Losses are withheld until full_scale_db is right")
    print("Done. Shots begin again in 10 minutes.", file=sys.stderr)


def _calibrator_db(given_db: float | None, config_path: Path | None, store: "Store") -> float:
    from daemon.config.loading import load_config
    from daemon.config.site import CALIBRATOR_LEVELS_DB
    from daemon.measuring.calibration.sensitivities import configured_calibrator_db

    level_db = given_db
    if level_db is None:
        level_db = load_config(config_path).calibration.level_db if config_path else configured_calibrator_db(store)
    if level_db is None:
        print("Which level does the calibrator give, in dB? ", end="", file=sys.stderr, flush=True)
        # A script that gives no answer must get an error, and not wait for ever.
        has_answer = sys.stdin.isatty() or select.select([sys.stdin], [], [], _ANSWER_WITHIN_S)[0]
        text = sys.stdin.readline() if has_answer else ""
        try:
            level_db = float(text.lower().replace("db", "").replace(",", "."))
        except ValueError:
            raise StationError(
                "expected the calibrator's level; give --level-db, or set calibration.level_db"
            ) from None
    if not CALIBRATOR_LEVELS_DB[0] <= level_db <= CALIBRATOR_LEVELS_DB[1]:
        raise StationError("expected a calibrator's level from {} to {} dB".format(*CALIBRATOR_LEVELS_DB))
    return level_db


def _chosen(store: "Store", channels: list[str] | None) -> list[str]:
    from daemon.records import Level

    last = store.last(Level)
    if last is None:
        raise StationError("the station has no audio yet; see `farfield status`")
    known = [level.channel for level in store.at(Level, last.time_s)]
    try:
        return [one_of(name, known) for name in channels or known]
    except ValueError as error:
        raise StationError(f"--channel: {error}") from None


def _describe(reading: "Calibration") -> str:
    text = (
        f"{reading.channel}: {reading.level_db:.2f} dB on {reading.nominal_db:g} dB at {reading.frequency_hz:g} Hz "
        f"({reading.deviation_db:+.2f} dB)"
    )
    if reading.drift_db is not None:
        text += f", {reading.drift_db:+.2f} dB since its last calibration"
    if reading.status == "passed":
        return f"{text}. Passed."
    return f"{text}. DRIFTED: if the calibrator sits well, set full_scale_db = {reading.full_scale_db:.2f} and restart."
