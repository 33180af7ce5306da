"""`farfield demo`"""

import logging
import math
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import log_to_stderr, stop_on_signals

_INTERVAL_S = 120
# Hurried through at the start, so that there is a mean wind and a shot to show.
_HISTORY_S = 720


def demo(
    data_dir: Annotated[Path | None, typer.Option("--data", metavar="DIR", help="Keep the records here.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**63 - 1, help="The same seed gives the same weather.")] = 0,
) -> None:
    """Watch a simulated station live. It needs no set-up and makes no sound."""
    print("Starting a simulated station. The first start compiles the filters.", flush=True)
    from daemon.cli.live_view import LiveView
    from daemon.config.loading import load_config
    from daemon.simulation.simulation import DEMO_SITE, simulating

    config = load_config(DEMO_SITE)
    config = config.model_copy(update={"shot": config.shot.model_copy(update={"interval_s": _INTERVAL_S})})
    log_to_stderr(logging.ERROR)
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="farfield-demo-")))
        start_s = math.floor(time.time()) - _HISTORY_S
        simulation = stack.enter_context(simulating(config, folder, seed=seed, start_s=start_s, paced=True))
        view = stack.enter_context(LiveView(config, simulation.store))
        while not stop.is_set():
            live = simulation.clock.now_s() > time.time() - 2
            simulation.step(math.inf if live else time.time(), all_audio=live)
            if live:
                view.show(simulation.clock.now_s(), simulation.station.scheduler)
    print("Stopped." + (f" The records are in {data_dir}." if data_dir else ""))
