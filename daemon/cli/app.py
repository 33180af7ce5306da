"""The `farfield` command."""

import os
import sqlite3
import sys

import typer

from acquisition.errors import AcquisitionError
from daemon.cli import (
    alert,
    calibrate,
    check,
    demo,
    deploy,
    devices,
    export,
    fit,
    init,
    levels,
    met,
    operate,
    predict,
    report,
    reprocess,
    run,
    scoreboard,
    simulate,
    status,
    tones,
    variability,
)
from daemon.errors import StationError

app = typer.Typer(
    help="An unattended outdoor sound propagation station. Start with `farfield demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    deploy.deploy,
    devices.devices,
    check.check,
    run.run,
    status.status,
    operate.mute,
    calibrate.calibrate,
    operate.rebaseline,
    operate.resend,
    simulate.simulate,
    export.export,
    levels.levels,
    tones.tones,
    met.met,
    predict.predict,
    fit.fit,
    scoreboard.scoreboard,
    variability.variability,
    report.report,
    reprocess.reprocess,
):
    app.command()(command)
app.command("test-alert")(alert.send_test_alert)


def main() -> None:
    # Small matrices gain nothing from BLAS threads, which spin and take the cores from the audio.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except (StationError, AcquisitionError, OSError, sqlite3.Error) as error:
        sys.exit(f"farfield: {error}")
