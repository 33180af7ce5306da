"""`farfield rebaseline` and `resend`. They act on the data folder, whether the station runs or not."""

import time
from typing import Annotated

import typer

from daemon.cli.common import StationArgument, StationDataOption, data_folder
from daemon.cli.mute import mute as mute
from daemon.errors import StationError


def rebaseline(
    config_path: StationArgument = None,
    data_dir: StationDataOption = None,
    channel: Annotated[str | None, typer.Option(help="Only this microphone.")] = None,
) -> None:
    """Make the next charge injection take new baselines, after a repair or a change of hardware."""
    from daemon.measuring.shot.checks import forget_baselines
    from daemon.records import Baseline
    from daemon.storage.store.store import STORE_FILE, Store

    data_dir = data_folder(config_path, data_dir)
    with Store(data_dir / STORE_FILE) as reader:
        station, baselines = reader.settings()["station"], reader.last_of_each(Baseline)
    chosen = [baseline for baseline in baselines if channel in (None, baseline.channel)]
    if not chosen:
        known = ", ".join(dict.fromkeys(baseline.channel for baseline in baselines))
        raise StationError(f"{channel} has no baseline; these have: {known}" if known else "there are no baselines yet")
    with Store(data_dir / STORE_FILE, station) as store:
        count = forget_baselines(store, chosen, time.time())
        store.commit()
    print(f"{count} baseline(s) will be taken again at the next slot.")
    if count:
        print("If a microphone's response has changed, its losses are withheld until you calibrate it.")
    if count < len(chosen):
        print("The loudspeaker is still held against the config. After a change, run `commission --redo loudspeaker`.")


def resend(config_path: StationArgument = None, data_dir: StationDataOption = None) -> None:
    """Send the records that a server rejected again."""
    from daemon.storage.store.backlog import Backlog, known_destinations
    from daemon.storage.store.store import STORE_FILE, Store

    path = data_folder(config_path, data_dir) / STORE_FILE
    with Store(path) as reader:
        station = reader.settings()["station"]
    with Store(path, station) as store:
        counts = {name: Backlog(store, name).set_aside() for name in known_destinations(store)}
        for name, count in counts.items():
            if count:
                Backlog(store, name).retry_set_aside()
                print(f"{count} record(s) will be sent to {name} again.")
    if not any(counts.values()):
        print("No records are set aside.")
