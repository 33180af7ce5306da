"""The `farfield` command."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from daemon.cli import (
    alert,
    calibrate,
    check,
    commission,
    demo,
    deploy,
    devices,
    export,
    fit,
    ground,
    init,
    levels,
    met,
    mute,
    operate,
    path,
    predict,
    recover,
    report,
    reprocess,
    run,
    scoreboard,
    shot,
    simulate,
    status,
    tones,
    variability,
)
from daemon.cli.file_lists import CommandWithFiles
from daemon.errors import USER_ERRORS

app = typer.Typer(
    help="An unattended outdoor sound propagation station. Start with `farfield demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120},
)


def _add(command: Callable[..., None], name: str | None = None) -> None:
    # Without `short_help`, the list of commands truncates each summary.
    app.command(name, cls=CommandWithFiles, short_help=(command.__doc__ or "").partition("\n")[0])(command)


for command in (
    demo.demo,
    init.init,
    deploy.deploy,
    devices.devices,
    check.check,
    commission.commission,
    run.run,
    status.status,
    mute.mute,
    calibrate.calibrate,
    shot.shot,
    operate.rebaseline,
    operate.resend,
    recover.recover,
    simulate.simulate,
    export.export,
    levels.levels,
    tones.tones,
    met.met,
    path.path,
    ground.ground,
    predict.predict,
    fit.fit,
    scoreboard.scoreboard,
    variability.variability,
    report.report,
    reprocess.reprocess,
):
    _add(command)
_add(alert.send_test_alert, "test-alert")


def _print_version(wanted: bool) -> None:
    if wanted:
        from daemon.version import named_version

        print(named_version())
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")] = False,
) -> None:
    pass


def main() -> None:
    # BLAS threads do not speed up small matrices, and their busy-waiting takes CPU time from the audio.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except USER_ERRORS as error:
        sys.exit(f"farfield: {error}")
