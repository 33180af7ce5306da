"""`farfield calibrate`. The running station measures; this command keeps the session open and shows the results."""

import sys
import time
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


def calibrate(
    config_path: StationArgument = None,
    data_dir: StationDataOption = None,
    channel: Annotated[list[str] | None, typer.Option(help="A microphone to wait for. By default all.")] = None,
    minutes: Annotated[float, typer.Option(min=0, max=480, help="Give up after this long.")] = 60,
    as_json: JsonOption = False,
) -> None:
    """Silence the loudspeaker, exclude this time from the results, and read a calibrator on each microphone."""
    from daemon.measuring.calibration.calibrator import CALIBRATION_HOLD_FILE
    from daemon.records import Calibration
    from daemon.storage.store.folder import CALIBRATION_FILE, is_in_use, locked
    from daemon.storage.store.formats import as_json as json_of
    from daemon.storage.store.saved_state import Marker
    from daemon.storage.store.store import STORE_FILE, Store

    folder = data_folder(config_path, data_dir)
    with Store(folder / STORE_FILE) as store, stop_on_signals() as stop:
        if not is_in_use(folder):
            raise StationError(f"no station is running on {folder}; start it first, since it measures the calibrator")
        waiting = _chosen(store, channel)
        last_id, deadline_s = store.last_id(Calibration), time.monotonic() + 60 * minutes
        with locked(folder / CALIBRATION_FILE, "another calibration is under way"):
            Marker(folder / CALIBRATION_HOLD_FILE).set(True)  # In case the station restarts before it notices the lock.
            print(f"The loudspeaker is silent. Put the calibrator on {', '.join(waiting)}, in turn.", file=sys.stderr)
            while waiting and time.monotonic() < deadline_s and is_in_use(folder) and not stop.wait(_POLL_S):
                for entry in store.after(Calibration, last_id):
                    last_id, waiting = entry.id, [name for name in waiting if name != entry.record.channel]
                    if as_json:
                        print_json_lines([json_of(entry)])
                    else:
                        print(_describe(entry.record))
                    sys.stdout.flush()
    if waiting:
        raise StationError(f"no steady calibrator was detected on {', '.join(waiting)}")
    print("Done. Shots begin again in 10 minutes.", file=sys.stderr)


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
