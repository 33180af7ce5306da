"""`farfield run`"""

import logging

from daemon.cli.common import ConfigArgument, log_to_stderr, stop_on_signals


def run(config_path: ConfigArgument) -> None:
    """Run the station until Ctrl-C or SIGTERM."""
    with stop_on_signals() as stop:
        from daemon.config.loading import load_config
        from daemon.station.live import LiveStation

        config = load_config(config_path)
        log_to_stderr(logging.INFO)
        LiveStation(config, config_path).run(stop)
