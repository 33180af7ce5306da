"""`farfield run`"""

import logging
from contextlib import closing

from daemon.cli.common import ConfigArgument, log_to_stderr, stop_on_signals

_STEP_S = 0.1
_LINGER_S = 5.0


def run(config_path: ConfigArgument) -> None:
    """Run the station until Ctrl-C or SIGTERM."""
    from daemon.config.loading import load_config
    from daemon.hardware import open_devices
    from daemon.publish.registry import publishing
    from daemon.shot.signals import Signals
    from daemon.station import Station
    from daemon.store.folder import own_store
    from daemon.store.formats import iso_time

    config = load_config(config_path)
    log_to_stderr(logging.INFO)
    signals = Signals(config)
    with (
        stop_on_signals() as stop,
        own_store(config.station.data_dir, config.station.name, simulated=False) as store,
        publishing(config, store.path, _LINGER_S),
    ):
        devices = open_devices(config, signals)
        with closing(Station(config, signals, devices, store)) as station:
            first_slot = f"; the first slot is {iso_time(station.scheduler.next_slot_s)}" if config.source else ""
            logging.info(
                "station %s is running, with its data in %s%s", config.station.name, store.path.parent, first_slot
            )
            while not stop.is_set():
                station.step()
                devices.clock.sleep(_STEP_S)
    logging.info("stopped")
