"""`farfield shot`"""

import sys
import time

from daemon.cli.common import (
    JsonOption,
    StationArgument,
    StationDataOption,
    data_folder,
    print_json_lines,
    print_table,
    stop_on_signals,
)
from daemon.cli.station_folders import folder_to_look_at
from daemon.errors import StationError

_POLL_S = 0.25
_PATIENCE_S = 900  # for a slot under way, and then the longest shot


def shot(config_path: StationArgument = None, data_dir: StationDataOption = None, as_json: JsonOption = False) -> None:
    """Ask the running station for one shot now, and print its result. Every interlock and ceiling applies."""
    from daemon.measuring.shot.request import requesting_shot
    from daemon.outputs.losses import LOSS_HEADERS, loss_rows
    from daemon.records import Excess, Transmission
    from daemon.records.text import iso_time
    from daemon.runtime.alerts import raised_alerts
    from daemon.storage.store.files import STORE_FILE, is_in_use
    from daemon.storage.store.formats import as_json as json_of
    from daemon.storage.store.store import Store

    folder = folder_to_look_at(config_path) if config_path and not data_dir else data_folder(config_path, data_dir)
    if not is_in_use(folder):
        raise StationError(f"no station is running on {folder}; start it first")
    with Store(folder / STORE_FILE) as store, stop_on_signals() as stop:
        last_id, last_tone_id = store.last_id(Transmission), store.last_id(Excess)
        deadline_s = time.monotonic() + _PATIENCE_S
        with requesting_shot(folder) as answer:
            print("The loudspeaker is about to sound. Ctrl-C stops it.", file=sys.stderr)
            sent = None
            while sent is None:
                if stop.wait(_POLL_S):
                    raise StationError("stopped")
                slot_s, is_running = answer(), is_in_use(folder)
                sent = next(
                    (each.record for each in store.after(Transmission, last_id) if each.record.time_s == slot_s), None
                )
                if sent is None and (not is_running or time.monotonic() > deadline_s):
                    raise StationError("the station gave no answer; see `farfield status`")
        tones = [each for each in store.after(Excess, last_tone_id, 100_000) if each.record.time_s == sent.time_s]
        alerts = raised_alerts(store)
    if sent.status != "sent":
        raise StationError(f"the shot was {sent.status}: {sent.reason}")
    if as_json:
        print_json_lines(map(json_of, tones))
    else:
        print(f"The shot of {iso_time(sent.time_s)}, at step {sent.power_step_db:g} dB:")
        print_table(LOSS_HEADERS, loss_rows([each.record for each in tones]))
    for alert in alerts:
        print(f"Alert {alert.alert} ({alert.subject}): {alert.message}", file=sys.stderr)
    if not any(each.record.status in ("measured", "below_noise") for each in tones):
        raise StationError("the shot gave no result")
