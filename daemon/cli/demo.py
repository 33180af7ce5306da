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
# The latest whole shot is hurried through, after enough weather for a mean wind. More would delay the start.
_WEATHER_BEFORE_S = 70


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
    shot = config.shot.model_copy(update={"interval_s": _INTERVAL_S})
    weather = config.weather.model_copy(update={"period_s": _INTERVAL_S})
    config = config.model_copy(update={"shot": shot, "weather": weather})
    log_to_stderr(logging.ERROR)
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="farfield-demo-")))
        start_s = (time.time() - config.timeline.end_s - 5) // _INTERVAL_S * _INTERVAL_S - _WEATHER_BEFORE_S
        simulation = stack.enter_context(simulating(config, folder, seed=seed, start_s=start_s, paced=True))
        view = stack.enter_context(LiveView(config, simulation.store))
        while not stop.is_set():
            live = simulation.clock.now_s() > time.time() - 2
            simulation.step(math.inf if live else time.time(), all_audio=live)
            if live:
                view.show(simulation.clock.now_s(), simulation.station.scheduler)
    print("Stopped." + (f" The records are in {data_dir}." if data_dir else ""))
